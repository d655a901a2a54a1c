"""A proof that an engine's answer is optimal, which holds however degenerate the problem is.

At optimal prices, and only there, the Lagrangian dual reaches the cost: what the resources would
choose for themselves, less the worth of the limits, adds up to it.
"""

import math
from fractions import Fraction

import numpy as np
import pytest

from feedermarket.dayahead.resources.dispatchable import Dispatchable
from feedermarket.dayahead.resources.fixed_load import FixedLoad
from tests.support.markets.linear_flow import LinearFlow
from tests.support.markets.small_markets import unrounded_total


def required_mw(problem):
    """The least renewable total that the policy allows on the problem's sample."""
    if problem.required_mw is not None:
        return problem.required_mw
    policy, totals = problem.case.utilization, np.sort(problem.output_mw.sum(axis=1))
    covered = len(totals) - math.floor(len(totals) * Fraction(str(policy.epsilon)))
    return policy.beta * totals[covered - 1] if covered else 0.0


def assert_schedule_is_feasible(problem, schedule, tolerance=1e-6):
    case, grid = problem.case, LinearFlow(problem.case.feeder)
    mw, mvar = grid.injections(case.resources, schedule.energy_mw)
    assert schedule.import_mw == pytest.approx(-mw.sum(), abs=tolerance)
    assert schedule.import_mw >= -tolerance
    assert min(grid.room(mw, mvar).values()) >= -tolerance
    renewable_mw = schedule.energy_mw[[unit.kind == "renewable" for unit in case.resources]]
    assert renewable_mw.sum() >= required_mw(problem) - tolerance
    assert (renewable_mw <= _cap_mw(problem) + tolerance).all()
    held = schedule.energy_mw, schedule.reserve_increase_mw, schedule.reserve_decrease_mw
    for unit, energy, increase, decrease in zip(case.resources, *held, strict=True):
        assert min(energy, increase, decrease) >= -tolerance
        if isinstance(unit, Dispatchable):
            assert energy + increase <= sum(block.mw for block in unit.blocks) + tolerance
            assert decrease <= energy + tolerance
            assert increase <= getattr(unit.reserve_increase, "mw", 0) + tolerance
            assert decrease <= getattr(unit.reserve_decrease, "mw", 0) + tolerance


def assert_prices_are_optimal(problem, solution, tolerance=1e-5):
    case, grid = problem.case, LinearFlow(problem.case.feeder)
    for prices in (solution.schedule_limit_price, solution.balancing_limit_price):
        assert all(np.min(price) >= -1e-9 for price in prices.values())
    assert solution.utilization_price >= -1e-9

    limit_price = dict(solution.schedule_limit_price)
    for limit, prices in solution.balancing_limit_price.items():
        limit_price[limit] = limit_price.get(limit, 0) + prices.mean()
    energy_price = solution.dlmp[grid.index[case.feeder.substation]]
    active, reactive = grid.price_of_load(limit_price)
    assert energy_price <= case.wholesale_price + tolerance
    np.testing.assert_allclose(solution.dlmp, energy_price + active, atol=tolerance)
    np.testing.assert_allclose(solution.reactive_price, reactive, atol=tolerance)
    if problem.penalty is not None:
        assert np.abs(solution.balancing_energy_price).max() <= problem.penalty + tolerance

    room = grid.room(*np.zeros((2, len(grid.index))))
    dual = solution.utilization_price * required_mw(problem)
    dual -= sum(price * room[limit] for limit, price in limit_price.items())
    dual -= sum(_best_profits(problem, solution, grid))
    assert dual * case.period_hours == pytest.approx(solution.cost, abs=tolerance, rel=1e-7)


def _cap_mw(problem):
    return problem.output_mw.max(axis=0) if problem.cap_mw is None else problem.cap_mw


def _best_profits(problem, solution, grid):
    """The most that each resource could expect to make in an hour, taking the prices as given."""
    case = problem.case
    # Scenarios by (active, reactive) by buses.
    balancing = np.array(
        [
            grid.price_of_load({k: v[w] for k, v in solution.balancing_limit_price.items()})
            for w in range(len(problem.output_mw))
        ],
        dtype=float,
    )
    balancing[:, 0] += solution.balancing_energy_price[:, None]
    for unit in case.resources:
        n = grid.index[unit.bus]
        ahead = solution.dlmp[n] + unit.q_ratio * solution.reactive_price[n]
        later = balancing[:, 0, n] + unit.q_ratio * balancing[:, 1, n]
        if isinstance(unit, Dispatchable):
            yield _best_bidder_profit(unit, ahead, later)
        elif isinstance(unit, FixedLoad):
            shed_cost = case.shed_cost if unit.shed_cost is None else unit.shed_cost
            yield unit.mw * (np.maximum(later - shed_cost, 0).mean() - ahead)
        else:
            site = case.renewables.index(unit)
            spill_cost = case.spill_cost if unit.spill_cost is None else unit.spill_cost
            margin = ahead + solution.utilization_price - later.mean()
            sales = problem.output_mw[:, site] * np.maximum(later, -spill_cost)
            yield max(margin, 0) * _cap_mw(problem)[site] + sales.mean()


def _best_bidder_profit(unit, ahead, later):
    """Profit is concave and piecewise linear in the energy award, so try each of its corners."""

    def offered_and_worth(reserve, direction):
        if reserve is None:
            return 0.0, 0.0
        option = np.maximum(direction * (later - reserve.price), 0).mean()
        return reserve.mw, max(option - reserve.capacity_price, 0)

    increase_mw, increase_worth = offered_and_worth(unit.reserve_increase, unit.sign)
    decrease_mw, decrease_worth = offered_and_worth(unit.reserve_decrease, -unit.sign)
    edges = np.cumsum([0.0, *(block.mw for block in unit.blocks)])
    size_mw = edges[-1]
    return max(
        unit.sign * (ahead * energy - block_value(unit, energy))
        + increase_worth * min(increase_mw, size_mw - energy)
        + decrease_worth * min(decrease_mw, energy)
        for energy in np.clip([*edges, size_mw - increase_mw, decrease_mw], 0, size_mw)
    )


def block_value(unit, energy_mw):
    """What an hour of an award is offered or bid at, filling the blocks in order."""
    value = 0.0
    for block in unit.blocks:
        taken_mw = min(block.mw, energy_mw)
        value, energy_mw = value + taken_mw * block.price, energy_mw - taken_mw
    return value


def expected_profits(case, result, settlements):
    """Each bidder's expected pay, less what its offer says that its award and its duty cost."""
    for unit in case.resources:
        if isinstance(unit, Dispatchable):
            award = result.periods[0].awards[unit.id]
            cost = unit.sign * block_value(unit, award.energy_mw)
            for way, direction in (("increase", unit.sign), ("decrease", -unit.sign)):
                if offer := getattr(unit, f"reserve_{way}"):
                    deliveries = [day.periods[0].deliveries[unit.id] for day in settlements]
                    deployed_mw = np.mean([getattr(item, f"{way}_mw") for item in deliveries])
                    cost += direction * offer.price * deployed_mw
                    cost += offer.capacity_price * getattr(award, f"reserve_{way}_mw")
            yield unrounded_total(result, unit.participant) - cost * case.period_hours
