"""Proposition 2 against a numerical solution of (6), and by hand."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog, minimize_scalar

from feedermarket.access.aggregator import Aggregator
from feedermarket.access.bidding import derive_bids
from feedermarket.access.clearing import clear_auction
from feedermarket.access.operating import net_metering, operate
from feedermarket.core.horizon import Horizon
from feedermarket.grid.sold_access import BusAccess
from tests.support.markets.auctions import HORIZON, aggregator, auction

HOUR = Horizon.parse(HORIZON)
SEEDS = range(40)


def operated(each, injection_mw=0.0, withdrawal_mw=0.0, horizon=HOUR):
    held = BusAccess(bus="1", injection_mw=injection_mw, withdrawal_mw=withdrawal_mw)
    (outcome,) = operate(each, horizon, {"1": held})
    return outcome


def random_aggregator(rng):
    def group():
        least_kw = rng.choice([0, rng.uniform(0, 2)])
        return {
            "households": rng.integers(1, 500),
            "generation_kw": rng.choice([0, rng.uniform(0, 3), rng.uniform(0, 9)]),
            "utility": {
                "a": rng.uniform(0.2, 0.7),
                "b": rng.uniform(0.1, 0.4),
                "saturates": bool(rng.random() < 0.5),
            },
            "consumption_kw": {"min": least_kw, "max": least_kw + rng.uniform(0, 6)},
        }

    fields = {
        "households": None,
        "groups": [group() for _ in range(rng.integers(1, 4))],
        "wholesale_price": rng.choice([rng.uniform(10, 300)] * 3 + [0, -20]),
        "retail": {"buy": rng.uniform(60, 250), "sell": 40, "fixed": rng.choice([0, 0.02])},
        "max_access_mw": rng.uniform(0.1, 3),
        "price_accuracy": rng.choice([2, 10]),
    }
    return Aggregator.parse(aggregator(**fields))


def utility(group, kw):
    a, b = group.utility.a, group.utility.b
    kw = np.minimum(kw, a / b) if group.utility.saturates else kw
    return a * kw - b * kw**2 / 2


def benchmark_surplus(each, group):
    buy, sell, limits = each.retail.buy / 1000, each.retail.sell / 1000, group.consumption_kw
    kw = minimize_scalar(
        lambda kw: buy * kw - utility(group, kw),
        bounds=(limits.min, limits.max),
        options={"xatol": 1e-10},
    ).x
    net_kw = kw - group.generation_kw
    return utility(group, kw) - (buy if net_kw > 0 else sell) * net_kw - each.retail.fixed


def numerical_profit(each, injection_mw, withdrawal_mw):
    """Problem (6) with each utility under 300 tangents; None if it is infeasible.

    The variables are each group's consumption, then its payment.
    """
    count = np.array([group.households for group in each.groups])
    generated_kw = count @ [group.generation_kw for group in each.groups]
    size, price = len(count), each.wholesale_price / 1000
    rows = [np.append(-count, 0 * count), np.append(count, 0 * count)]
    room = [1000 * injection_mw - generated_kw, 1000 * withdrawal_mw + generated_kw]
    bounds = [(group.consumption_kw.min, group.consumption_kw.max) for group in each.groups]
    for group, unit, limits in zip(each.groups, np.eye(size), bounds, strict=True):
        kw = np.linspace(*limits, 300)
        slope = (utility(group, kw + 1e-6) - utility(group, kw - 1e-6)) / 2e-6
        rows += [np.append(-one * unit, unit) for one in slope]
        room += list(utility(group, kw) - slope * kw - each.zeta * benchmark_surplus(each, group))
    found = linprog(
        np.append(price * count, -count), rows, room, bounds=bounds + [(None, None)] * size
    )
    return price * generated_kw - found.fun if found.success else None


@pytest.mark.parametrize("seed", SEEDS)
def test_the_closed_form_solves_problem_6(seed):
    rng = np.random.default_rng(seed)
    each = random_aggregator(rng)
    count = np.array([group.households for group in each.groups])
    for limits_mw in (0, 0), rng.uniform(0, 0.5, 2), rng.uniform(0, 2, 2), (20, 20):
        outcome, expected = operated(each, *limits_mw), numerical_profit(each, *limits_mw)
        unmet = any(one.curtailed_kw + one.shortfall_kw > 1e-9 for one in outcome.groups)
        assert unmet == (expected is None)
        if not unmet:
            assert outcome.profit == approx(expected, abs=3e-5 * count.sum())
        net_kw = []
        for group, one in zip(each.groups, outcome.groups, strict=True):
            left = utility(group, one.consumption_kw) - one.payment
            assert left == approx(each.zeta * benchmark_surplus(each, group), abs=1e-6)
            limits = group.consumption_kw
            assert limits.min - 1e-8 <= one.consumption_kw + one.shortfall_kw <= limits.max + 1e-8
            net_kw.append(group.generation_kw - one.curtailed_kw - one.consumption_kw)
        assert count @ net_kw / 1000 == approx(outcome.injection_mw, abs=1e-8)
        assert -limits_mw[1] <= outcome.injection_mw <= limits_mw[0]


@pytest.mark.parametrize("seed", SEEDS)
def test_steps_follow_the_concave_envelope_of_profit(seed):
    each = random_aggregator(np.random.default_rng(seed))
    bids = derive_bids(each, HOUR)
    assert len(bids) <= 1
    mw, price = np.reshape([(b.mw, b.price) for bid in bids for b in bid.blocks], (-1, 2)).T
    edges_mw, values = np.append(0, mw.cumsum()), np.append(0, (mw * price).cumsum())
    assert edges_mw[-1] <= each.max_access_mw + 1e-9
    without = operated(each).profit

    def gain(access_mw):
        return operated(each, access_mw, access_mw).profit - without

    assert [gain(edge) for edge in edges_mw[::5]] == approx(values[::5], abs=1e-5)
    # Nothing of value is left out, beyond what the accuracy allows within a step.
    slack = each.price_accuracy * max(mw, default=each.max_access_mw) / 4 + 1e-5
    for access_mw in np.linspace(0, each.max_access_mw, 12):
        assert gain(access_mw) <= np.interp(access_mw, edges_mw, values) + slack


@pytest.mark.parametrize("accuracy", [20, 1])
def test_steps_keep_their_accuracy(accuracy):
    each = aggregator(generation_kw=0, consumption_kw={"max": 4}, price_accuracy=accuracy)
    (bid,) = derive_bids(Aggregator.parse(each), HOUR)
    edges_mw = np.cumsum([0, *(block.mw[0] for block in bid.blocks)])
    # The marginal value is 500 − 200 · C − 100.
    assert (bid.direction, edges_mw[-1]) == ("withdrawal", approx(2))
    prices = np.array([block.price[0] for block in bid.blocks])
    for ends_mw in edges_mw[1:], edges_mw[:-1]:
        assert abs(prices - (400 - 200 * ends_mw)).max() == approx(accuracy)


def test_derived_bids_clear_as_the_aggregator_does():
    each = aggregator(generation_kw=[5, 0.5, 2], price_accuracy=5)
    fields = {"periods": 3, "period_minutes": 15, "line": {"max_mw": 1.2}}
    direct = auction(aggregators=[each], **fields)
    stepped = auction(*derive_bids(direct.aggregators[0], direct), **fields)
    assert clear_auction(stepped).periods == clear_auction(direct).periods


def test_net_metering_by_hand():
    # At 200 per MWh a household takes 1.5 kW, worth 0.525 an hour, and sells the other 3.5 at 50.
    each = Aggregator.parse(aggregator(retail={"buy": 200, "sell": 50, "fixed": 0.01}))
    (row,) = net_metering(each, Horizon.parse(HORIZON | {"period_minutes": 15}))
    bill = 0.01 - 0.175 / 4
    assert (row.consumption_kw, row.bill, row.surplus) == approx((1.5, bill, 0.525 / 4 - bill))


@pytest.mark.parametrize(("saturates", "enjoyed"), [(True, 0.625), (False, 0.4)])
def test_curtailment(saturates, enjoyed):
    each = Aggregator.parse(aggregator(utility={"a": 0.5, "b": 0.2, "saturates": saturates}))
    (one,) = operated(each, injection_mw=0.25).groups
    assert (one.consumption_kw, one.curtailed_kw, one.shortfall_kw) == approx((4, 0.75, 0))
    assert one.payment == approx(enjoyed - 1.1 * 0.7)


def test_shortfall():
    (one,) = operated(Aggregator.parse(aggregator(generation_kw=0.2)), withdrawal_mw=0.5).groups
    assert (one.consumption_kw, one.curtailed_kw, one.shortfall_kw) == approx((0.7, 0, 0.3))


def test_groups_pool_their_access():
    groups = [{"households": 800}, {"households": 1200, "generation_kw": 0}]
    outcome = operated(Aggregator.parse(aggregator(households=None, groups=groups)))
    assert [one.consumption_kw for one in outcome.groups] == approx([2, 2])
