"""Explanations against hand calculations, and against the prices that they explain."""

import contextlib
import json

import numpy as np
import pytest
from pytest import approx

from feedermarket.access.clearing import clear_auction
from feedermarket.core.errors import InfeasibleError
from feedermarket.dayahead import period_result
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.clearing import clear
from feedermarket.explain.auction import explain_auction
from feedermarket.explain.dayahead import explain_day
from feedermarket.formats.markets.auction_results import write_auction
from feedermarket.formats.markets.day_results import write_day
from feedermarket.grid.limits import Limit
from tests.support.manual import block, feedermarket
from tests.support.markets.ac import with_ac
from tests.support.markets.auctions import aggregator, auction, bid, random_auction
from tests.support.markets.random_cases import random_case, random_scenarios
from tests.support.markets.small_markets import (
    backup,
    flexible_load,
    generator,
    load,
    market,
    outcomes,
    solar,
)


def rated(case, **max_mw):
    data = case.model_dump()
    for branch in data["feeder"]["branches"]:
        branch["max_mw"] = max_mw.get(branch["id"].replace("-", "_"))
    return Case.parse(data)


def explained(case, bus="1", **output_mw):
    [price] = explain_day(case, clear(case, scenarios=outcomes(**output_mw)), bus, 1).prices
    return price


def shares(price):
    return {limit.element: limit.contribution for limit in price.limits}


def terms(offer):
    return offer.accepted_mw, offer.price, offer.reactive_term, offer.reserve_term, offer.bus_price


def printed(folder, flags="--bus 1 --period 1"):
    return " ".join(feedermarket(["explain", str(folder), *flags.split()]).stdout.split())


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """The folder of the example in docs/concepts/model.md."""
    policy = {"beta": 0.9, "epsilon": 0}
    case = market(load("town", 3), backup(), solar("sun"), line={"max_mw": 1}, utilization=policy)
    folder = tmp_path_factory.mktemp("town")
    write_day(folder, case, clear(case, scenarios=outcomes(sun=[0.4, 0.8, 1.2])))
    return folder


def test_the_models_example(town):
    whole = json.loads(printed(town, "--bus 1 --period 1 --json"))
    [price] = whole["prices"]
    assert price["parts"] == approx({"energy": 30, "congestion": 20, "voltage": 0, "loss": 0})
    assert [(x["element"], x["contribution"]) for x in price["limits"]] == [("line-1", approx(20))]
    assert price["limits"][0]["in_schedule"]
    [offer] = price["marginal_offers"]
    assert (offer["resource"], offer["accepted_mw"]) == ("gas", approx(0.92))
    assert whole["utilization_price"] == approx(4)


def test_the_manual_shows_what_is_printed(town):
    assert printed(town) in " ".join(block("docs/reference/commands.md", "text").split())


def test_each_of_two_lines_in_series_adds_its_own_step():
    units = load("town", 4, bus="2"), generator("near", 5, 50), generator("far", 5, 80, bus="2")
    case = rated(market(*units, buses=3), line_1=1, line_2=2)
    assert shares(explained(case, "0")) == {}
    assert shares(explained(case, "1")) == approx({"line-1": 20})
    far = explained(case, "2")
    assert shares(far) == approx({"line-2": 30, "line-1": 20})
    assert [(offer.resource, offer.accepted_mw) for offer in far.marginal_offers] == [
        ("far", approx(2)),
        ("near", approx(1)),
    ]


def test_reactive_power_separates_an_offer_from_its_dlmp():
    # A MW of gas lifts the squared voltage by 0.04, half of it through its Mvar, and costs 20 more.
    price = explained(market(load("town", 5), generator("gas", 3, 50, q_ratio=0.5), band=(0.95, 2)))
    [limit], [offer] = price.limits, price.marginal_offers
    assert (limit.kind, limit.part) == ("voltage_min", "voltage")
    assert (limit.shadow_price, limit.contribution) == approx((500, 10))
    assert terms(offer) == approx((0.0625, 50, -10, 0, 40))


def test_reserve_separates_an_offer_from_its_dlmp():
    # Gas would run in full at 20, but keeps 0.4 MW back for the scenario with less sun.
    gas = generator("gas", 1, 20, reserve_increase={"mw": 1, "price": 25})
    case = market(load("town", 3), gas, solar("sun"), utilization={"beta": 1, "epsilon": 0})
    [offer] = explained(case, sun=[0.6, 1.0]).marginal_offers
    assert terms(offer) == approx((0.6, 20, 0, 10, 30))


def test_a_limit_that_binds_in_scenarios_alone():
    # In half of them, load behind the full line saves spilling at 5 and lets gas pay back 8.
    gas = generator("gas", 1, 10, reserve_decrease={"mw": 1, "price": 8})
    case = rated(market(load("town", 3), gas, solar("sun", bus="2"), buses=3), line_2=1)
    [limit] = explained(case, "2", sun=[0.4, 0.8, 1.2, 1.6]).limits
    assert (limit.kind, limit.in_schedule, limit.scenario_share) == ("reverse_mw", False, 0.5)
    assert limit.contribution == approx(-6.5)


def test_a_bid_sets_the_energy_part_when_nothing_is_imported(tmp_path):
    case = market(generator("hydro", 1, 5), flexible_load("pumps", 3, 22))
    write_day(tmp_path, case, clear(case, scenarios=outcomes()))
    text = printed(tmp_path)
    assert "is 8.00 below the wholesale price of 30.00. Nothing is imported" in text
    assert "pumps pumps flexible load 1 1.0000 3.0000 22.00 0.00 0.00 22.00" in text
    assert "pumps" not in printed(tmp_path, "--bus 1 --period 1 --participant hydro")


def assert_adds_up(price):
    assert sum(price.parts.values()) == approx(price.price, abs=1e-6)
    for part in "congestion", "voltage":
        total = sum(limit.contribution for limit in price.limits if limit.part == part)
        assert total == approx(price.parts[part], abs=1e-6)
    for offer in price.marginal_offers:
        assert sum(terms(offer)[1:4]) + offer.link_term == approx(offer.bus_price, abs=1e-4)


@pytest.mark.parametrize(("model", "error"), [("linear", 1e-7), ("ac", 0.01)])
def test_random_days_agree_with_the_rows_that_they_were_priced_on(model, error, monkeypatch):
    priced_on, price_parts = [], period_result.price_parts
    monkeypatch.setattr(
        period_result, "price_parts", lambda *rows: priced_on.append(rows) or price_parts(*rows)
    )
    split = marginal = 0
    for seed in range(16):
        case = with_ac(random_case(seed)) if model == "ac" else random_case(seed)
        with contextlib.suppress(InfeasibleError):
            result = clear(case, scenarios=random_scenarios(case, seed))
            network, prices = priced_on[-1]
            rows = prices.rows
            exact = -prices.limits[:, None] * network.sensitivity(rows)[0]
            for bus, column in network.buses.items():
                [price] = explain_day(case, result, bus, case.periods).prices
                assert_adds_up(price)
                found = {Limit(x.kind, x.element): x.contribution for x in price.limits}
                assert [found.get(network.limits[row], 0) for row in rows] == approx(
                    exact[:, column], abs=1e-6 + error * np.abs(exact[:, column]).sum()
                )
                split += len({x.part for x in price.limits}) < len(price.limits)
                marginal += len(price.marginal_offers)
    assert split >= 3
    assert marginal >= 10


def test_an_auction_by_hand(tmp_path):
    # The line takes 1 MW: all of the bid at 30, and 0.4 MW of that at 10, which sets the price.
    bids = bid("roofs", 0.6, 30, bus="2"), bid("farm", 0.9, 10), bid("depot", 5, 7, "withdrawal")
    cost = {"linear": 2, "quadratic": 0}
    sale = auction(*bids, buses=3, line={"max_mw": 1}, operator_cost=cost)
    result = clear_auction(sale)
    injection, withdrawal = explain_auction(sale, result, "2", 1).prices
    assert injection.parts == approx({"operating_cost": 2, "congestion": 8, "voltage": 0})
    assert [(x.kind, x.contribution) for x in injection.limits] == [("reverse_mw", approx(8))]
    assert [(x.kind, x.contribution) for x in withdrawal.limits] == [("forward_mw", approx(5))]
    assert [(x.participant, x.accepted_mw) for x in injection.marginal_offers] == [
        ("farm", approx(0.4))
    ]
    assert [x.participant for x in withdrawal.marginal_offers] == ["depot"]
    assert [price.marginal_offers for price in explain_auction(sale, result, "0", 1).prices] == [
        (),
        (),
    ]
    write_auction(tmp_path, sale, result)
    text = printed(tmp_path, "--bus 2 --period 1")
    assert "costs 10.00 per MW and hour" in text
    assert "farm injection 1 0.4000 0.9000 10.00" in text


def test_an_auction_is_explained_on_the_feeder_as_its_outages_leave_it():
    # The line has no rating but the outage's.
    sale = auction(bid("farm", 2, 10), outages=[{"branch": "line-1", "max_mw": 1}])
    injection, _ = explain_auction(sale, clear_auction(sale), "1", 1).prices
    assert [(x.kind, x.contribution) for x in injection.limits] == [("reverse_mw", approx(10))]


def test_random_auctions_add_up():
    households = auction(aggregators=[aggregator()], line={"max_mw": 0.0003})
    # Its line would collapse before it met a limit, so under `ac` the row is a tangent.
    collapsing = auction(bid("depot", 40, 900, "withdrawal"), band=(0.1, 1.5))
    sales = [households, collapsing, *map(random_auction, range(6))]
    marginal = []
    for sale in [*sales, *map(with_ac, sales[:4])]:
        with contextlib.suppress(InfeasibleError):
            result = clear_auction(sale)
            for bus in sale.feeder.buses:
                for price in explain_auction(sale, result, bus.id, sale.periods).prices:
                    assert_adds_up(price)
                    marginal += (offer.participant for offer in price.marginal_offers)
    assert households.aggregators[0].participant in marginal
    assert len(marginal) >= 10


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--bus 9 --period 2", ["no bus '9'", "must be from 1 to 1, not 2"]),
        ("--bus 1 --period 1 --market day", ["either a folder"]),
    ],
)
def test_a_bad_question_is_refused(town, flags, words):
    message = feedermarket(["explain", str(town), *flags.split()], status=2).stderr
    assert [word for word in words if word not in message] == []


def test_a_case_that_was_edited_is_refused(tmp_path):
    result = clear(market(load("town", 1), generator("gas", 3, 20)), scenarios=outcomes())
    write_day(tmp_path, market(load("town", 1), generator("gas", 3, 25)), result)
    refusal = feedermarket(["explain", str(tmp_path), "--bus=1", "--period=1"], status=2)
    assert "edited since the clearing" in refusal.stderr
