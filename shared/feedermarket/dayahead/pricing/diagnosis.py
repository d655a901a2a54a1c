"""Why a period has no feasible outcome, and by how much.

The requirements are tried in the order in which an operator could give them up: the limits in the
schedule with no policy, then the policy, then the scenarios.
"""

from dataclasses import replace

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.core.errors import Shortfall
from feedermarket.dayahead.fast import Solver, solve
from feedermarket.dayahead.fast.first_stage import FirstStage
from feedermarket.dayahead.problem.engine import NoFeasibleScheduleError, SampleProblem, Schedule
from feedermarket.dayahead.uncertainty.sampling import Period
from feedermarket.grid.radial.network import EXCESS_TOLERANCE, PURCHASE
from feedermarket.numerics.linear_program import Optimum

_MOST_NAMED = 8
_POLICY = "the utilization policy"


def diagnose(period: Period, solver: Solver, problem: SampleProblem) -> list[Shortfall]:
    """What an infeasible problem misses, at the schedule that misses least."""
    required_mw, cap_mw = solver.terms(problem)
    shortfalls = (
        _broken_limits(period, solver, cap_mw)
        or _unmet_policy(period, solver, cap_mw, required_mw)
        or _unbalanced_scenarios(period, solver, problem)
    )
    if period.case.access and _is_feasible(replace(problem, case=period.without_access().case)):
        advice = "the feeder is oversold: without the access sold, the period is feasible"
        return [replace(shortfall, advice=advice) for shortfall in shortfalls]
    return shortfalls


def closest_schedule(solver: Solver, problem: SampleProblem) -> Schedule:
    """The schedule at which `diagnose` measures what is missed."""
    _, cap_mw = solver.terms(problem)
    schedule, excess = _least_breaking(solver, cap_mw)
    if len(solver.limits.network.worst(excess)):
        return schedule
    try:
        return solver.least_infeasible(problem).schedule
    except NoFeasibleScheduleError:
        first, optimum = _most_renewables(solver, cap_mw)
        return first.schedule(optimum)


def _is_feasible(problem: SampleProblem) -> bool:
    try:
        solve(problem)
    except NoFeasibleScheduleError:
        return False
    return True


def _least_breaking(solver: Solver, cap_mw: Floats) -> tuple[Schedule, Floats]:
    """The schedule that passes the limits by least, and its excess by row."""
    first = FirstStage(solver.book.without_costs(), solver.limits, cap_mw, 0.0)
    softened = PURCHASE + 1
    while True:
        rows = first.schedule_rows[softened:, None]
        first.program.add_columns(np.ones(len(rows)), np.inf, rows=rows, values=-1.0)
        softened += len(rows)
        optimum = first.program.solve()
        if not len(broken := first.broken(optimum)):
            break
        first.use(broken)
    schedule = first.schedule(optimum)
    return schedule, solver.limits.schedule_excess(solver.book.sign * schedule.energy_mw)


def _broken_limits(period: Period, solver: Solver, cap_mw: Floats) -> list[Shortfall]:
    _, excess = _least_breaking(solver, cap_mw)
    network = solver.limits.network
    worst = sorted(network.worst(excess).tolist(), key=lambda row: -excess[row])
    return [
        period.shortfall(network.describe(row), *network.overrun(row, excess[row]))
        for row in worst[:_MOST_NAMED]
    ]


def _unmet_policy(
    period: Period, solver: Solver, cap_mw: Floats, required_mw: float
) -> list[Shortfall]:
    first, optimum = _most_renewables(solver, cap_mw)
    most_mw = -optimum.cost
    if required_mw - most_mw <= EXCESS_TOLERANCE / 10:
        return []
    binding = first.rows[np.abs(optimum.savings[first.schedule_rows]) > 1e-9].tolist()
    causes = [
        "the feeder's demand (it cannot export)"
        if row == PURCHASE
        else solver.limits.network.describe(row)
        for row in binding[:_MOST_NAMED]
    ]
    requirement = (
        f"{_POLICY}, which needs {required_mw:.6g} MW of renewables scheduled where "
        f"{' and '.join(causes) or 'their output'} allows {most_mw:.6g} MW,"
    )
    return [period.shortfall(requirement, required_mw - most_mw, "MW")]


def _most_renewables(solver: Solver, cap_mw: Floats) -> tuple[FirstStage, Optimum]:
    first = FirstStage(solver.book.without_costs(), solver.limits, cap_mw, 0.0)
    first.program.set_costs(first.sites, -np.ones(len(cap_mw)))
    while len(broken := first.broken(optimum := first.program.solve())):
        first.use(broken)
    return first, optimum


def _unbalanced_scenarios(
    period: Period, solver: Solver, problem: SampleProblem
) -> list[Shortfall]:
    balanced = solver.least_infeasible(problem).balanced
    without_policy = solver.least_infeasible(replace(problem, required_mw=0.0)).balanced
    cause = "" if without_policy.missed.any() else f" under {_POLICY}"
    network, worst_mw = solver.limits.network, balanced.missing_mw.max(axis=0)
    shortfalls = []
    for position in np.argsort(-worst_mw, kind="stable")[:_MOST_NAMED]:
        row, count = balanced.rows[position], balanced.missed[:, position].sum()
        if count:
            where = f"in {count} of {len(problem.output_mw)} scenarios{cause}"
            amount = network.overrun(row, worst_mw[position])
            shortfalls.append(period.shortfall(f"{network.describe(row)}, {where},", *amount))
    return shortfalls
