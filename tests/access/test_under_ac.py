"""`network_model: ac` in the auction, and for both markets together."""

import contextlib
from itertools import product

import numpy as np
import pytest

from feedermarket.access.clearing import clear_auction
from feedermarket.core.errors import InfeasibleError
from feedermarket.coupling import sold_access
from feedermarket.dayahead.clearing import clear
from feedermarket.dayahead.options import Options
from feedermarket.examples import load_auction, load_example
from feedermarket.grid.sold_access import q_ratio_of
from tests.support.markets.ac import Sweep, bus_injections, with_ac
from tests.support.markets.auctions import random_auction


def ends_mva(auction, period):
    """By bus: the MVA at full withdrawal, and at full injection, of the access sold."""
    index = {bus.id: n for n, bus in enumerate(auction.feeder.buses)}
    mw = np.zeros((len(index), 2))
    for award in period.awards:
        mw[index[award.bus]] += -award.withdrawal_mw, award.injection_mw
    return mw * complex(1, q_ratio_of(auction.power_factor))


def test_the_papers_auction_holds_under_ac_and_still_sells_up_to_the_limits():
    auction = load_auction("auction141")
    linear, exact = clear_auction(auction), clear_auction(with_ac(auction))
    lowest_pu = Sweep(auction.feeder, ends_mva(auction, linear.periods[0])).voltage_pu.min()
    assert lowest_pu == pytest.approx(0.9487, abs=1e-4)
    assert linear.ac_check.lowest_voltage_pu == pytest.approx(lowest_pu)
    assert "unsafe" in linear.warnings[0]

    flow = Sweep(auction.feeder, ends_mva(auction, exact.periods[0]))
    assert flow.outside_pu == pytest.approx([0, 0], abs=1e-5)
    assert exact.warnings == ()
    assert exact.periods[0].voltage_bound_buses


def test_every_corner_of_random_auctions_holds():
    cleared = bound = 0
    for seed in range(40):
        auction = with_ac(random_auction(seed))
        with contextlib.suppress(InfeasibleError):
            [period] = clear_auction(auction).periods
            ends, q_ratio = ends_mva(auction, period), q_ratio_of(auction.power_factor)
            own_mvar = np.zeros(ends.shape)
            for item in auction.utility_range:
                bus = [bus.id for bus in auction.feeder.buses].index(item.bus)
                follows = item.min_mvar is None
                ends[bus] += np.array([item.min_mw, item.max_mw]) * complex(1, q_ratio * follows)
                own_mvar[bus] = (0, 0) if follows else (item.min_mvar, item.max_mvar)
            corners = np.array(list(product(*ends))).T
            for side in own_mvar.T:
                Sweep(auction.feeder, corners + 1j * side[:, None]).assert_safe()
            assert all(award.payment <= award.value + 1e-9 for award in period.awards)
            cleared, bound = cleared + 1, bound + bool(period.binding_limits)
    assert cleared >= 25
    assert bound >= 10


@pytest.mark.parametrize(("hour", "costly"), [(2, True), (12, False)])
def test_both_markets_hold_together_at_the_extreme_uses_of_access(hour, costly):
    auction, case = with_ac(load_auction("day33")).period(hour), load_example("day33").period(hour)
    sold = clear_auction(auction)
    case = with_ac(case, access=sold_access(sold, case))
    [period] = clear(case, Options(samples=30, replications=2)).periods
    own = bus_injections(case, {name: award.energy_mw for name, award in period.awards.items()})
    Sweep(case.feeder, own[:, None] + ends_mva(auction, sold.periods[0])).assert_safe()
    assert (period.headroom_cost > 0) == costly
    assert period.ac_check.scenarios.near_share >= 0.99
