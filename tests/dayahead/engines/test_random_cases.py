"""The suite's seeds reach every corner that the other tests rely on them to reach."""

import contextlib
from typing import get_args

import pytest

from feedermarket.dayahead import fast
from feedermarket.dayahead.engine import NoFeasibleScheduleError
from feedermarket.grid.limits import LimitKind
from tests.support.markets.random_cases import SEEDS, random_case, random_problem


@pytest.fixture(scope="module")
def solved():
    pairs = []
    for problem in map(random_problem, SEEDS):
        with contextlib.suppress(NoFeasibleScheduleError):
            pairs.append((problem.case, fast.FastSolver(problem.posed()).solve().periods[0]))
    return pairs


def holds_priced_reserve(case, solution):
    return any(
        held_mw > 1e-6 and unit.reserve_increase.capacity_price > 0
        for unit, held_mw in zip(case.resources, solution.schedule.reserve_increase_mw, strict=True)
    )


def binds(prices, kind):
    return any(limit.kind == kind for limit in prices)


TRAITS = {
    "negative prices": lambda _, s: s.dlmp.min() < 0,
    "zero import": lambda _, s: s.schedule.import_mw < 1e-9,
    "15-minute periods": lambda c, _: c.period_minutes == 15,
    "priced reserves": holds_priced_reserve,
    "reversed branches": lambda c, _: any(
        int(b.from_bus) > int(b.to_bus) for b in c.feeder.branches
    ),
    "load at the substation": lambda c, _: any(r.bus == "0" and r.sign < 0 for r in c.resources),
    "supply at the substation": lambda c, _: any(r.bus == "0" and r.sign > 0 for r in c.resources),
    "shunts": lambda c, _: any(bus.shunt_mvar for bus in c.feeder.buses),
    "negative q_ratio": lambda c, _: any(r.q_ratio < 0 for r in c.resources),
    "no renewables": lambda c, _: not c.renewables,
    "epsilon of 0": lambda c, s: c.utilization.epsilon == 0 and s.utilization_price > 0,
    "epsilon of 1": lambda c, _: c.utilization.epsilon == 1 and bool(c.renewables),
    "own shed cost": lambda c, _: any(getattr(r, "shed_cost", None) for r in c.resources),
    "own spill cost": lambda c, _: any(r.spill_cost for r in c.renewables),
    "no limit binds": lambda _, s: not s.schedule_limit_price and not s.balancing_limit_price,
    "several limits bind": lambda _, s: (
        len({*s.schedule_limit_price, *s.balancing_limit_price}) > 1
    ),
    "low voltage in the schedule": lambda _, s: binds(s.schedule_limit_price, "voltage_min"),
    "high voltage in the schedule": lambda _, s: binds(s.schedule_limit_price, "voltage_max"),
    "congestion in the schedule": lambda _, s: binds(s.schedule_limit_price, "forward_mw"),
} | {
    f"{kind} in a scenario": lambda _, s, kind=kind: binds(s.balancing_limit_price, kind)
    for kind in get_args(LimitKind)
    if not kind.endswith(("mva", "amps"))  # Those are drawn in tests/dayahead/networks.
}


@pytest.mark.parametrize("trait", TRAITS)
def test_at_least_two_feasible_seeds_have(solved, trait):
    assert sum(TRAITS[trait](case, solution) for case, solution in solved) >= 2


def test_most_seeds_are_feasible_but_not_all(solved):
    assert 0.8 * len(SEEDS) <= len(solved) < len(SEEDS)


def test_a_seed_gives_one_case_and_traits_override_it():
    assert random_case(3) == random_case(3) != random_case(4)
    case = random_case(3, buses=7, renewables=4)
    assert (len(case.feeder.buses), len(case.renewables)) == (7, 4)
