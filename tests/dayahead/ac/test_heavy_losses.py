"""`network_model: ac` where the lossless model, or a tangent taken far away, is a poor guide."""

from itertools import product

import numpy as np
import pytest

from feedermarket.access.auction import Auction
from feedermarket.access.clearing import clear_auction
from feedermarket.core.errors import InfeasibleError
from feedermarket.dayahead.clearing import clear
from feedermarket.dayahead.settlement.metered import settle
from feedermarket.grid.radial.ac_flow import AcFlow
from feedermarket.grid.radial.tree import Tree
from feedermarket.grid.sold_access import q_ratio_of
from tests.support.markets.ac import Sweep, assert_schedule_holds, bus_injections, with_ac
from tests.support.markets.auctions import auction, bid
from tests.support.markets.small_markets import (
    flexible_load,
    generator,
    load,
    market,
    outcomes,
    solar,
)

# The most that a load at unit power factor can draw through z = 0.01 + 0.02j.
NOSE_MW = 1 / (2 * (0.01 + np.hypot(0.01, 0.02)))


def corners(market, period):
    ends = np.zeros((len(market.feeder.buses), 2))
    for award in period.awards:
        ends[int(award.bus)] += -award.withdrawal_mw, award.injection_mw
    mw = np.array(list(product(*ends))).T
    return Sweep(market.feeder, mw * complex(1, q_ratio_of(market.power_factor)))


def test_access_stops_at_a_voltage_limit_that_only_losses_reach():
    """With no resistance, V⁴ − V² + (x P)² = 0."""
    offered = auction(bid("a", 10, 10, "withdrawal"), line={"r_pu": 0}, band=(0.99, 1.05))
    [period] = clear_auction(with_ac(offered)).periods
    most_mw = (0.99**2 - 0.99**4) ** 0.5 / 0.02
    assert period.awards[0].withdrawal_mw == pytest.approx(most_mw, rel=2e-3)
    assert period.withdrawal_parts["1"].voltage == pytest.approx(10)


def test_access_stops_at_an_mvar_limit_that_only_losses_reach():
    offered = with_ac(auction(bid("a", 10, 10), line={"max_mvar": 0.1}))
    [period] = clear_auction(offered).periods
    assert corners(offered, period).loading.max() == pytest.approx(1, abs=1e-3)
    assert [limit.kind for limit in period.binding_limits] == ["forward_mvar"]


@pytest.mark.parametrize(("band", "power_factor"), [((0.9, 1.1), -0.9), ((0.7, 1.3), 0.9)])
def test_vast_bids_are_sold_up_to_the_voltage_band(band, power_factor):
    bids = bid("a", 100, 10), bid("b", 100, 10, "withdrawal")
    offered = with_ac(auction(*bids, band=band, power_factor=power_factor))
    [period] = clear_auction(offered).periods
    assert corners(offered, period).outside_pu.max() == pytest.approx(0, abs=1e-4)


def test_access_stops_short_of_voltage_collapse():
    result = clear_auction(with_ac(auction(bid("a", 100, 10, "withdrawal"), band=(0, 2))))
    assert result.periods[0].awards[0].withdrawal_mw == pytest.approx(0.95 * NOSE_MW, rel=2e-3)
    assert result.warnings == ()


def test_a_utility_range_past_collapse_is_refused():
    own = {"bus": "1", "min_mw": -20, "max_mw": 0}
    with pytest.raises(InfeasibleError, match="voltage collapse") as refusal:
        clear_auction(with_ac(auction(bid("a", 1, 10), band=(0, 2), utility_range=[own])))
    assert refusal.value.shortfalls[0].amount == pytest.approx(100 - 5 * NOSE_MW, abs=0.1)


def test_a_line_holds_when_access_elsewhere_lowers_its_voltage():
    bids = bid("a", 5, 10, bus="2"), bid("b", 5, 10, "withdrawal")
    data = auction(*bids, buses=3, line={"r_pu": 0.02, "x_pu": 0.002}, power_factor=-0.7)
    data = data.model_dump()
    data["feeder"]["branches"][1]["max_mvar"] = 3
    offered = with_ac(Auction.parse(data))
    [period] = clear_auction(offered).periods
    assert corners(offered, period).loading.max() == pytest.approx(1, abs=1e-3)


def test_the_low_voltage_root_is_no_solution():
    state = AcFlow(Tree(market().feeder)).solve(np.array([0, 76.2]), np.array([0, 36.9]))
    assert not state.solved[0] or state.sent[2, 1, 0] ** 0.5 == pytest.approx(1.627, abs=0.01)


@pytest.mark.parametrize("metered_mw", [8.0, 20.0, 30.0])
def test_heavy_spillage_keeps_the_purchase_and_sheds_nothing(metered_mw):
    case = with_ac(market(load("town", 5, bus="0"), solar("pv", 20, 0, 30), band=(0.95, 1.03)))
    result = clear(case)
    [period] = settle(case, result, outcomes(pv=[metered_mw])).periods
    energy_mw = {name: item.energy_mw for name, item in period.deliveries.items()}
    flow = Sweep(case.feeder, bus_injections(case, energy_mw))
    assert flow.voltage_pu.max() == pytest.approx(1.03, abs=1e-4)
    assert flow.purchase_mw[0] == pytest.approx(result.periods[0].import_mw, abs=2e-3)
    assert period.deliveries["town"].shed_mw == 0
    assert period.balancing_price["0"] == pytest.approx(30, abs=0.1)


def test_a_limit_that_the_first_tangent_cannot_meet_is_met():
    """Only a generator that leaves the line nearly idle keeps its reactive losses this low."""
    case = with_ac(market(load("town", 8), generator("gas", 8, 50), line={"max_mvar": 0.02}))
    [period] = clear(case).periods
    assert assert_schedule_holds(case, period).loading[0] == pytest.approx(1, abs=1e-3)


def test_a_refusal_gives_the_amount_under_ac():
    case = with_ac(market(load("town", 12), generator("gas", 6, 50), band=(0.95, 1.05)))
    lowest_pu = Sweep(case.feeder, np.array([0, -6 + 0j])).voltage_pu.min()
    with pytest.raises(InfeasibleError) as refusal:
        clear(case)
    assert refusal.value.shortfalls[0].amount == pytest.approx(0.95 - lowest_pu, rel=0.01)


def test_a_refusal_past_collapse_says_so():
    with pytest.raises(InfeasibleError, match="the voltage collapses"):
        clear(with_ac(market(load("town", 20), band=(0.95, 1.05))))


def test_a_bid_past_collapse_is_cleared_where_its_losses_use_up_its_value():
    case = with_ac(market(flexible_load("mill", 1000, 100)))
    [period] = clear(case).periods
    assert_schedule_holds(case, period)
    mw = np.linspace(10, 15, 200)
    cost = 30 * Sweep(case.feeder, np.array([0 * mw, -mw]) + 0j).purchase_mw - 100 * mw
    assert period.expected_cost == pytest.approx(cost.min(), rel=1e-3)
