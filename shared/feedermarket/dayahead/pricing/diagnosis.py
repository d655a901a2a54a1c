"""Why a period has no feasible outcome, and by how much.

The requirements are tried in the order in which an operator could give them up: the limits in the
schedule with no policy, then the policy, then the scenarios.
"""

from dataclasses import replace

import numpy as np

from feedermarket.core.arrays import Floats, Indices
from feedermarket.core.errors import Shortfall
from feedermarket.dayahead import fast
from feedermarket.dayahead.engine import NoFeasibleScheduleError, PeriodProblem
from feedermarket.dayahead.period_model import PeriodModel
from feedermarket.dayahead.problem.schedule import Schedule
from feedermarket.numerics.tolerances import SOLVER_TOLERANCE

_MOST_NAMED = 8
_POLICY = "the utilization policy"


def diagnose(problem: PeriodProblem) -> list[Shortfall]:
    """What an infeasible problem misses, at the schedule that misses least."""
    shortfalls = _broken_limits(problem) or _unmet_policy(problem) or _unbalanced_scenarios(problem)
    period, linearisation = problem.model.period, problem.model.linearisation
    if period.access:
        unsold = PeriodModel(period.altered(access=None), linearisation)
        if _is_feasible(replace(problem, model=unsold)):
            advice = "the feeder is oversold: without the access sold, the period is feasible"
            return [replace(shortfall, advice=advice) for shortfall in shortfalls]
    return shortfalls


def closest_schedule(problem: PeriodProblem) -> Schedule:
    """The schedule at which `diagnose` measures what is missed."""
    schedule = fast.least_breaking(problem)
    if len(_worst_limits(problem.model, schedule)[0]):
        return schedule
    try:
        return fast.least_unbalanced(problem).schedule
    except NoFeasibleScheduleError:
        return fast.most_renewables(problem)[0]


def _is_feasible(problem: PeriodProblem) -> bool:
    try:
        fast.FastEngine().solve(problem)
    except NoFeasibleScheduleError:
        return False
    return True


def _worst_limits(model: PeriodModel, schedule: Schedule) -> tuple[Indices, Floats]:
    """The rows that a schedule breaks most, the worst first, and their excess."""
    excess = model.limits.schedule_excess(model.offers.injection_mw(schedule))
    rows = model.limits.network.worst(excess)
    rows = rows[np.argsort(-excess[rows], kind="stable")[:_MOST_NAMED]]
    return rows, excess[rows]


def _broken_limits(problem: PeriodProblem) -> list[Shortfall]:
    model, network = problem.model, problem.model.limits.network
    return [
        model.period.shortfall(str(network.limits[row]), *network.overrun(row, excess))
        for row, excess in zip(*_worst_limits(model, fast.least_breaking(problem)), strict=True)
    ]


def _unmet_policy(problem: PeriodProblem) -> list[Shortfall]:
    model, (required_mw, _) = problem.model, problem.policy_terms()
    schedule, prices = fast.most_renewables(problem)
    most_mw = schedule.energy_mw[model.offers.renewables].sum()
    if required_mw - most_mw <= SOLVER_TOLERANCE:
        return []
    _, *limits = prices.names(model.limits.network)
    named = zip(["the feeder's demand (it cannot export)", *limits], prices.table, strict=True)
    causes = [name for name, price in named if abs(price) > SOLVER_TOLERANCE][:_MOST_NAMED]
    requirement = (
        f"{_POLICY}, which needs {required_mw:.6g} MW of renewables scheduled where "
        f"{' and '.join(causes) or 'their output'} allows {most_mw:.6g} MW,"
    )
    return [model.period.shortfall(requirement, required_mw - most_mw, "MW")]


def _unbalanced_scenarios(problem: PeriodProblem) -> list[Shortfall]:
    balanced = fast.least_unbalanced(problem)
    without_policy = fast.least_unbalanced(replace(problem, required_mw=0.0))
    cause = "" if without_policy.missed.any() else f" under {_POLICY}"
    network, missing = problem.model.limits.network, balanced.missing_mw
    names, counts = missing.names(network), balanced.missed.sum(axis=0)
    amounts = [
        (missing.balance.max(), "MW"),
        *map(network.overrun, missing.rows.tolist(), missing.limits.max(axis=0)),
    ]
    return [
        problem.model.period.shortfall(
            f"{names[place]}, in {counts[place]} of {len(problem.output_mw)} scenarios{cause},",
            *amounts[place],
        )
        for place in np.argsort(-missing.table.max(axis=0), kind="stable")[:_MOST_NAMED]
        if counts[place]
    ]
