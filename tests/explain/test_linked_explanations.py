"""Stores, ramps and trade at the substation in explanations, against hand calculations."""

import contextlib

import pytest
from pytest import approx

from feedermarket.core.errors import InfeasibleError
from feedermarket.dayahead.clearing import clear
from feedermarket.explain.dayahead import explain_day
from feedermarket.formats.markets.day_results import write_day
from tests.support.manual import feedermarket
from tests.support.markets.random_cases import random_day, random_scenarios
from tests.support.markets.small_markets import (
    battery,
    flexible_load,
    generator,
    load,
    market,
    outcomes,
    solar,
)


@pytest.fixture
def ask(tmp_path):
    """Clears a case, and gives the record and the words for bus 1."""

    def ask(case, period=1, participant="", **output_mw):
        result = clear(case, scenarios=outcomes(case.periods, **output_mw))
        write_day(tmp_path, case, result)
        line = ["explain", str(tmp_path), "--bus=1", f"--period={period}"]
        text = feedermarket(line + [f"--participant={participant}"] * bool(participant)).stdout
        whole = explain_day(case, result, "1", period, participant=participant)
        return whole, " ".join(text.split())

    return ask


def only_offer(whole):
    [offer] = whole.prices[0].marginal_offers
    return offer


def terms(offer):
    return offer.accepted_mw, offer.offered_mw, offer.price, offer.reserve_term, offer.link_term


@pytest.mark.parametrize("minutes", [60, 15])
def test_a_charging_store_sets_the_price_behind_a_full_line(ask, minutes):
    # A MWh taken returns 0.81 at 80 less 5 of wear, and the line has room for 0.4 MW of it.
    units = load("town", [0.6, 1]), battery(discharge_price=5)
    prices = {"wholesale_price": [20, 80], "period_minutes": minutes}
    case = market(*units, line={"max_mw": 1}, periods=2, **prices)
    whole, text = ask(case)
    assert terms(only_offer(whole)) == approx((-0.4, -1, 0, 0, 60.75))
    assert whole.prices[0].price == approx(60.75)
    assert "battery battery charging 1 0.4000 1.0000 0.00 0.00 0.00 60.75 60.75" in text
    assert "battery is charging 0.4000 of 1.0000 MW. Each MWh taken adds 60.75" in text

    whole, text = ask(case, 2, "battery")
    assert terms(only_offer(whole)) == approx((0.324, 1, 5, 0, 75))
    assert "is discharging 0.3240 of 1.0000 MW. Each MWh delivered takes 75.00" in text

    whole, text = ask(case, 1, "town")
    assert "battery" not in text + whole.model_dump_json()


def test_a_stores_reserve_stands_apart_from_its_energy(ask):
    # It has energy to spare, so would discharge in full at 20, but keeps 0.4 MW for less sun.
    up = {"mw": 1, "price": 25}
    store = battery(initial_mwh=2, final_mwh=0, discharge_price=20, reserve_increase=up)
    case = market(load("town", 3), store, solar("sun"), utilization={"beta": 1, "epsilon": 0})
    whole, _ = ask(case, sun=[0.6, 1.0])
    assert terms(only_offer(whole)) == approx((0.6, 1, 20, 10, 0))


RAMP = {"ramp_up_mw_per_hour": 1, "initial_mw": 0}


@pytest.mark.parametrize(
    ("unit", "prices", "link_term", "words"),
    [
        (generator("unit", 5, 10, **RAMP), [50, 50], 40, "produce more"),
        # It runs at a loss of 4, to be a MW higher when the price is 50.
        (generator("unit", 5, 10, **RAMP), [6, 50], -4, "produce less"),
        (flexible_load("unit", 5, 80, **RAMP), [50, 50], -30, "consume more"),
    ],
)
def test_a_ramp_stands_between_an_offer_and_its_dlmp(ask, unit, prices, link_term, words):
    whole, text = ask(market(load("town", 9), unit, periods=2, wholesale_price=prices))
    assert terms(only_offer(whole)) == approx((1, 5, prices[0] - link_term, 0, link_term))
    assert f"unit would {words} now but for its ramp limits, which cost it {abs(link_term)}" in text


def test_a_ramp_with_room_leaves_the_gap_to_the_reserve(ask):
    up = {"mw": 1, "price": 25}
    gas = generator("gas", 1, 20, reserve_increase=up, ramp_up_mw_per_hour=2, initial_mw=0)
    case = market(load("town", 3), gas, solar("sun"), utilization={"beta": 1, "epsilon": 0})
    whole, text = ask(case, sun=[0.6, 1.0])
    assert terms(only_offer(whole)) == approx((0.6, 1, 20, 10, 0))
    assert "ramp" not in text


HYDRO, SALE = generator("hydro", 2, 5), {"balancing_sale": {"mw": 5, "price": 25}}
# Each MW of room to sell the sun's surplus is worth (25 + 5) / 2, and forgoes 30 - 20 on gas.
SUNNY = load("town", 2), generator("gas", 9, 20), solar("sun")


@pytest.mark.parametrize(
    ("case", "figures", "limits", "operator", "participant"),
    [
        (
            market(HYDRO, export_limit_mw=5, export_price=20),
            (20, 20, -2),
            {},
            "is the export price: the feeder exports 2.0000 MW",
            "of 30.00, and is the export price.",
        ),
        (
            market(HYDRO, flexible_load("pumps", 3, 22), export_limit_mw=5, export_price=20),
            (22, 20, 0),
            {},
            "and above the export price of 20.00. Neither importing nor exporting pays",
            "Either nothing is traded",
        ),
        (
            market(HYDRO, export_limit_mw=1, export_price=20),
            (5, 20, -1),
            {"export_limit_mw": 15},
            "below the export price of 20.00. The feeder exports 1.0000 MW, which is its limit",
            "The limit on export binds",
        ),
        (
            market(HYDRO, load("town", 1)),
            (5, 30, 0),
            {"export_limit_mw": 25},
            "export limit binds at 0 MW (`export_limit_mw`): more room would save 25.00",
            "The limit on export binds",
        ),
        (
            market(*SUNNY, **SALE),
            (20, 30, 1),
            {"export_limit_mw": 10},
            "imports 1.0000 MW even so, to leave room for a balancing sale",
            "The limit on export binds",
        ),
        (
            market(*SUNNY, export_limit_mw=3, **SALE),
            (20, 30, -2),
            {"export_limit_mw": 10},
            "exports 2.0000 MW and no more, to leave room under the export limit",
            "The limit on export binds",
        ),
    ],
    ids=["exporting", "between", "at the limit", "default limit", "buys room", "leaves room"],
)
def test_why_the_energy_part_is_not_the_wholesale_price(
    ask, case, figures, limits, operator, participant
):
    output_mw = {"sun": [0, 1]} if case.renewables else {}
    whole, text = ask(case, **output_mw)
    found = whole.prices[0].parts["energy"], whole.export_price, whole.position_mw
    assert found == approx(figures)
    assert {limit.key: limit.shadow_price for limit in whole.trade_limits} == approx(limits)
    assert operator in text

    own, text = ask(case, participant="outsider", **output_mw)
    assert (own.position_mw, own.trade_limits) == (None, ())
    assert participant in text
    assert "0000 MW" not in text


def test_the_terms_of_random_linked_days_add_up():
    kinds = set()
    for seed in range(16):
        case = random_day(seed)
        with contextlib.suppress(InfeasibleError):
            result = clear(case, scenarios=random_scenarios(case, seed, samples=5))
            for period in range(1, case.periods + 1):
                [price] = explain_day(case, result, case.feeder.substation, period).prices
                for offer in price.marginal_offers:
                    total = sum(terms(offer)[2:]) + offer.reactive_term
                    assert total == approx(offer.bus_price, abs=1e-4)
                    kinds.add(offer.kind if offer.link_term else None)
    assert {"storage", "generator"} <= kinds
