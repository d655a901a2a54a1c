"""A day-ahead market beside a cleared auction."""

import itertools

import numpy as np
import pytest
from pytest import approx

from feedermarket.access.auction import Auction
from feedermarket.access.clearing import clear_auction
from feedermarket.core.errors import InfeasibleError, InputError
from feedermarket.core.horizon import Horizon
from feedermarket.core.series import at
from feedermarket.coupling import sold_access, utility_range
from feedermarket.dayahead.clearing import clear
from feedermarket.dayahead.options import Options
from feedermarket.dayahead.settlement.metered import settle
from feedermarket.dayahead.uncertainty.scenarios import Scenarios
from feedermarket.examples import example_folder, load_auction, load_example
from feedermarket.formats.markets.scenarios import read_scenarios
from tests.support.markets.auctions import DIRECTIONS, HORIZON, auction, bid
from tests.support.markets.linear_flow import LinearFlow
from tests.support.markets.random_cases import random_case, random_scenarios
from tests.support.markets.small_markets import (
    flexible_load,
    generator,
    load,
    market,
    outcomes,
    solar,
)

SEEDS = range(12)


def beside(case, result):
    return case.model_copy(update={"access": sold_access(result, case)})


def least_room(case, sold, dispatch):
    """Each limit's room at the aggregators' profile that is worst for it; the least of those."""
    flow, factor = LinearFlow(case.feeder), sold.power_factor
    q_ratio = np.sign(factor) * np.tan(np.arccos(abs(factor)))
    mw, mvar = flow.injections(case.resources, [dispatch[r.id].energy_mw for r in case.resources])

    def room(extra_mw):
        return np.array(list(flow.room(mw + extra_mw, mvar + q_ratio * extra_mw).values()))

    least = alone = room(0 * mw)
    for award in sold.periods[0].awards:
        unit = np.eye(len(mw))[flow.index[award.bus]]
        ends = room(award.injection_mw * unit), room(-award.withdrawal_mw * unit)
        least = least + np.minimum(*ends) - alone
    return least.min()


def dispatches(case, scenarios, result):
    """The schedule, and what is delivered in each scenario."""
    yield result.periods[0].awards
    for output_mw in scenarios.output_mw[0]:
        metered = Scenarios(sites=scenarios.sites, output_mw=[[output_mw]])
        yield settle(case, result, metered).periods[0].deliveries


@pytest.mark.parametrize("hour", [7, 11])
def test_the_example_day_holds_its_limits_only_with_headroom(hour):
    day = load_example("day33")
    table = read_scenarios(example_folder("day33") / "scenarios.csv", day)
    scenarios = Scenarios(sites=table.sites, output_mw=[table.output_mw[hour][:6]])
    case, sold = day.period(hour), clear_auction(load_auction("day33").period(hour))
    both = beside(case, sold)
    kept, careless = clear(both, scenarios=scenarios), clear(case, scenarios=scenarios)
    assert min(least_room(case, sold, done) for done in dispatches(both, scenarios, kept)) > -1e-6
    assert least_room(case, sold, careless.periods[0].awards) < -1e-3
    assert kept.headroom_cost == approx(kept.expected_cost - careless.expected_cost, abs=1e-6)
    assert kept.headroom_cost > 0.01
    assert careless.headroom_cost is None


@pytest.mark.parametrize("seed", SEEDS)
def test_random_markets_fit_beside_an_auction_on_their_range(seed):
    case = random_case(seed, congestion=0.6, beta=0.0).model_copy(
        update={"network_model": "linear"}
    )
    rng, scenarios = np.random.default_rng(seed), random_scenarios(case, seed, samples=3)
    places = itertools.product(case.feeder.buses, DIRECTIONS)
    cover = "all" if seed % 2 else "firm"
    data = {
        **{key: getattr(case, key) for key in (*HORIZON, "feeder", "network_model")},
        "power_factor": rng.choice([0.95, -0.7]),
        "operator_cost": {"linear": 1, "quadratic": 5},
        "utility_range": utility_range(case, case, cover),
        "utility_dispatched": True,
        "bids": [bid("a", 1, rng.uniform(5, 50), way, bus.id) for bus, way in places],
    }
    sold = clear_auction(Auction.parse(data))
    both = beside(case, sold)
    fast = clear(both, scenarios=scenarios)
    reference = clear(both, Options(engine="reference"), scenarios=scenarios)
    assert fast.expected_cost == approx(reference.expected_cost, abs=1e-5)
    assert fast.headroom_cost == approx(reference.headroom_cost, abs=1e-5)
    assert min(least_room(case, sold, done) for done in dispatches(both, scenarios, fast)) > -1e-6
    if cover == "all":
        assert fast.headroom_cost == approx(0, abs=1e-5)


def test_headroom_by_hand():
    # The aggregator may fill 1.5 MW of the line, so 0.5 MW comes from gas at 50 instead of 30.
    case = market(
        load("town", 2), generator("gas", 1, 50), line={"max_mw": 3}, network_model="linear"
    )
    sold = clear_auction(auction(bid("a", 1.5, 9, "withdrawal"), line={"max_mw": 3}))
    result = clear(beside(case, sold), scenarios=outcomes())
    assert (result.periods[0].import_mw, result.headroom_cost) == approx((1.5, 10))


@pytest.mark.parametrize("engine", ["fast", "reference"])
def test_an_oversold_limit_is_named(engine):
    case = market(load("town", 2), line={"max_mw": 3}, network_model="linear")
    sold = clear_auction(auction(bid("a", 1.5, 9, "withdrawal"), line={"max_mw": 3}))
    with pytest.raises(InfeasibleError, match=r"branch line-1 is missed by 0.5 MW; .* oversold"):
        clear(beside(case, sold), Options(engine=engine), scenarios=outcomes())


def test_periods_of_other_lengths_take_the_worst_that_overlaps():
    quarters = {"period_minutes": 15, "periods": 8}
    sold = clear_auction(auction(bid("a", [1, 2, 4, 3, 1, 1, 2, 1], 9), **quarters))
    for horizon, expected_mw in (
        ({"periods": 2}, (4, 2)),
        ({"period_minutes": 20, "periods": 3}, (2, 4, 4)),
        ({"start": "2026-07-01T16:40:00Z", "period_minutes": 5, "periods": 2}, (4, 3)),
    ):
        (held,) = sold_access(sold, Horizon.parse(HORIZON | horizon)).buses
        assert held.injection_mw == expected_mw
    with pytest.raises(InputError, match="does not cover"):
        sold_access(sold, Horizon.parse(HORIZON | {"periods": 3}))
    case = market(load("town", [1, 2, 4, 3, 1, 1, 2, 1]), network_model="linear", **quarters)
    (found,) = utility_range(case, Horizon.parse(HORIZON | {"periods": 2}), "firm")
    assert (found.min_mw, found.max_mw) == ((-4, -2), (-1, -1))


@pytest.mark.parametrize(
    ("cover", "expected"), [("firm", (-2, 1.2, -1.5, -1)), ("all", (-5, 3.2, -1.5, 0))]
)
def test_the_range_of_a_case(cover, expected):
    units = load("town", 2, q_ratio=0.5), generator("gas", 1, 50, q_ratio=-0.5), solar("pv")
    case = market(*units, flexible_load("mill", 3, 40), network_model="linear")
    (found,) = utility_range(case, case, cover)
    figures = found.min_mw, found.max_mw, found.min_mvar, found.max_mvar
    assert tuple(at(figure, 0) for figure in figures) == approx(expected)
