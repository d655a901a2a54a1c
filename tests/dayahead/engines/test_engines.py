"""The fast solver and both forms of the reference model solve the same problem."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from feedermarket.dayahead import fast, reference
from feedermarket.dayahead.engine import NoFeasibleScheduleError, SampleProblem
from tests.support.markets.optimality import assert_prices_are_optimal, assert_schedule_is_feasible
from tests.support.markets.random_cases import SEEDS, random_problem
from tests.support.markets.small_markets import backup, generator, load, market, solar

ENGINES = {
    "fast": lambda problem: fast.FastSolver(problem.posed()).solve().periods[0],
    "order statistic": reference.solve,
    "big M": partial(reference.solve, form="big_m"),
}
each_engine = pytest.mark.parametrize("solve", ENGINES.values(), ids=ENGINES)
# For what the policy's form has no part in, since a MILP takes longer than these two together.
LINEAR = "fast", "order statistic"


def assert_engines_agree(problem, names=tuple(ENGINES)):
    """All find the problem infeasible, or all give one cost and prices that prove it optimal."""
    costs = {}
    for name in names:
        try:
            solution = ENGINES[name](problem)
        except NoFeasibleScheduleError:
            costs[name] = np.inf
        else:
            costs[name] = solution.cost
            assert_schedule_is_feasible(problem, solution.schedule)
            assert_prices_are_optimal(problem, solution)
    assert costs == pytest.approx(dict.fromkeys(names, costs[names[-1]]), abs=1e-6, rel=1e-8)


@pytest.mark.parametrize("seed", SEEDS)
def test_engines_agree_on_a_random_feeder(seed):
    assert_engines_agree(random_problem(seed))


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_engines_agree_with_a_penalty(seed):
    # The lower penalties undercut shedding and reserve, so the slacks are really used.
    assert_engines_agree(random_problem(seed, penalty=[20.0, 150.0, 10_000.0][seed % 3]), LINEAR)


@pytest.mark.parametrize("seed", range(10))
def test_engines_agree_on_a_given_requirement_and_caps(seed):
    problem = random_problem(seed, renewables=3, penalty=10_000.0)
    cap_mw = np.array([site.capacity_mw for site in problem.case.renewables])
    assert_engines_agree(
        replace(problem, cap_mw=cap_mw, required_mw=seed / 8 * cap_mw.sum()), LINEAR
    )


@pytest.mark.parametrize(("seed", "samples"), [(0, 1), (1, 2), (2, 60), (3, 60)])
def test_engines_agree_on_few_and_many_scenarios(seed, samples):
    assert_engines_agree(random_problem(seed, samples=samples, renewables=4, congestion=0.8))


@pytest.mark.parametrize("penalty", [None, 100.0])
@pytest.mark.parametrize(
    "case",
    [
        market(),
        market(buses=1),
        market(load("town", 1, bus="0"), backup(bus="0"), solar("pv", bus="0"), buses=1),
        market(load("town", 1)),
        market(solar("pv")),
        market(load("town", 0), generator("idle", 0, 10), solar("pv")),
        market(load("town", 1), backup(), solar("pv"), line={"max_mw": 0}),
        market(load("town", 1), backup(), solar("pv"), line={"r_pu": 0, "x_pu": 0}, band=(1, 1)),
        market(load("town", 3, q_ratio=1), backup(), line={"x_pu": -0.05}, band=(0.9, 1.15)),
        market(load("town", 1), {**backup(), "blocks": []}, solar("pv")),
    ],
    ids=[
        "no resources",
        "nothing at all",
        "one bus",
        "only a load",
        "only a renewable",
        "sizes of zero",
        "an open line",
        "no impedance",
        "a series capacitor",
        "no blocks",
    ],
)
def test_engines_agree_on_a_bare_market(case, penalty):
    output_mw = np.array([[0.2], [0.9], [1.7]])[:, : len(case.renewables)]
    assert_engines_agree(SampleProblem(case.period(0), output_mw=output_mw, penalty=penalty))


@each_engine
@pytest.mark.parametrize(
    ("samples", "epsilon", "covered"),
    [(100, 0.29, 71), (100, 0.289, 72), (3, 1 / 3, 2), (10, 0.0, 10), (10, 0.99, 1), (10, 1.0, 0)],
)
def test_exactly_the_floor_of_n_epsilon_scenarios_are_excused(solve, samples, epsilon, covered):
    # The DSO is paid to import and spills for nothing, so it schedules only what it must.
    reserve = {"mw": 3, "price": 60}
    case = market(
        load("town", 3),
        generator("gas", 3, 50, reserve_increase=reserve),
        solar("pv"),
        wholesale_price=-1,
        spill_cost=0,
        utilization={"beta": 1, "epsilon": epsilon},
    ).period(0)
    output_mw = np.arange(1, samples + 1)[:, None] / samples
    energy_mw = solve(SampleProblem(case, output_mw=output_mw)).schedule.energy_mw
    assert energy_mw[case.resources.index(case.renewables[0])] == pytest.approx(covered / samples)


@each_engine
@pytest.mark.parametrize("penalty", [None, 100.0])
@pytest.mark.parametrize("band", [(1.01, 1.05), (0.9, 0.99)])
def test_a_substation_outside_its_own_band_is_infeasible(solve, band, penalty):
    case = market(load("town", 1, bus="0"), buses=1, band=band).period(0)
    with pytest.raises(NoFeasibleScheduleError):
        solve(SampleProblem(case, output_mw=np.zeros((1, 0)), penalty=penalty))


@each_engine
def test_a_penalty_is_charged_by_the_mwh_missed_but_frees_no_schedule(solve):
    # The policy schedules 1 MW for a load that holds no reserve, and half the time none comes.
    pump = {**generator("pump", 1, 40), "kind": "flexible_load"}
    policy = {"beta": 1, "epsilon": 0}
    case = market(pump, solar("pv"), utilization=policy, period_minutes=15).period(0)
    problem = SampleProblem(case, output_mw=np.array([[0.0], [1.0]]))
    with pytest.raises(NoFeasibleScheduleError):
        solve(problem)
    assert solve(replace(problem, penalty=1000.0)).cost == pytest.approx((1000 / 2 - 40) / 4)
    with pytest.raises(NoFeasibleScheduleError):
        solve(replace(problem, penalty=1000.0, required_mw=1.5))
