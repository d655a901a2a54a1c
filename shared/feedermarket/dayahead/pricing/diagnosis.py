"""Why a problem has no feasible outcome, and by how much.

The requirements are tried in the order in which an operator could give them up: the limits in the
schedule with no policy, then the policy, then the scenarios. On a linked day each period is tried
alone first, and only then the stores and ramps.
"""

from dataclasses import replace
from itertools import compress

import numpy as np

from feedermarket.core.arrays import Floats, Indices
from feedermarket.core.errors import Shortfall, advised, listed
from feedermarket.dayahead import fast
from feedermarket.dayahead.balancing.balancer import Balanced
from feedermarket.dayahead.engine import (
    DayProblem,
    Directions,
    NoFeasibleScheduleError,
    PeriodProblem,
)
from feedermarket.dayahead.period_model import PeriodModel
from feedermarket.dayahead.problem.by_row import ByRow
from feedermarket.dayahead.problem.schedule import Schedule
from feedermarket.numerics.tolerances import SOLVER_TOLERANCE

_MOST_NAMED, _MOST_BIDS = 8, 20
# Under `ac` every bid touches every limit, through the losses. This share of the heaviest counts.
_LEAST_SHARE = 0.01
_POLICY = "the utilization policy"


def diagnose(day: DayProblem, directions: Directions) -> list[Shortfall]:
    """What an infeasible problem misses, at the schedule that misses least."""
    alone = [p for p in day.periods if not day.linked or not _is_feasible(DayProblem([p]))]
    shortfalls = [
        shortfall
        for problem in alone
        for shortfall in _broken_limits(problem)
        or _unmet_policy(problem)
        or _unbalanced_scenarios(DayProblem([problem]), None)
    ]
    if day.linked and not alone:
        shortfalls = _strained_links(day, directions) or _unbalanced_scenarios(day, directions)
    if day.with_cuts:
        return advised(
            shortfalls, "only a store that charged and discharged at once was found to help"
        )
    if day.periods[0].model.period.access:
        unsold = [
            replace(
                p, model=PeriodModel(p.model.period.altered(access=None), p.model.linearisation)
            )
            for p in day.periods
        ]
        if _is_feasible(replace(day, periods=unsold)):
            what = "day" if day.linked else "period"
            advice = f"the feeder is oversold: without the access sold, the {what} is feasible"
            return advised(shortfalls, advice)
    return shortfalls


def closest_schedules(day: DayProblem) -> list[Schedule | None]:
    """Those at which `diagnose` measures what is missed; None for a period that is not to blame."""
    if not day.linked:
        return [_closest_alone(problem) for problem in day.periods]
    alone = [None if _is_feasible(DayProblem([p])) else _closest_alone(p) for p in day.periods]
    if any(alone):
        return alone
    try:
        return [balanced.schedule for balanced in fast.least_unbalanced(day).balanced]
    except NoFeasibleScheduleError:
        return [*fast.least_strained(day, None).schedules]


def _closest_alone(problem: PeriodProblem) -> Schedule:
    schedule = fast.least_breaking(problem)
    if len(_worst_limits(problem.model, schedule)[0]):
        return schedule
    try:
        return fast.least_unbalanced(DayProblem([problem])).balanced[0].schedule
    except NoFeasibleScheduleError:
        return fast.most_renewables(problem)[0]


def _is_feasible(day: DayProblem) -> bool:
    try:
        fast.FastSolver(day).solve()
    except NoFeasibleScheduleError:
        return False
    return True


def _worst_limits(model: PeriodModel, schedule: Schedule) -> tuple[Indices, Floats]:
    """The rows that a schedule breaks most, the worst first, and their excess."""
    excess = model.limits.schedule_excess(model.offers.injection_mw(schedule))
    rows = model.limits.network.worst(excess)
    rows = rows[np.argsort(-excess[rows], kind="stable")[:_MOST_NAMED]]
    return rows, excess[rows]


def _heaviest(model: PeriodModel, load_mw: Floats) -> tuple[str, ...]:
    """The bids that add to a requirement, from what each adds."""
    order = np.argsort(-load_mw, kind="stable")[:_MOST_BIDS]
    least_mw = max(_LEAST_SHARE * load_mw.max(initial=0), SOLVER_TOLERANCE)
    return tuple(model.period.resources[n].id for n in order if load_mw[n] > least_mw)


def _broken_limits(problem: PeriodProblem) -> list[Shortfall]:
    model, network = problem.model, problem.model.limits.network
    schedule = fast.least_breaking(problem)
    rows, excess = _worst_limits(model, schedule)
    load_mw = model.limits.coefficients(rows) * model.offers.injection_mw(schedule)
    return [
        model.period.shortfall(
            str(network.limits[row]), *network.overrun(row, excess[n]), _heaviest(model, load_mw[n])
        )
        for n, row in enumerate(rows)
    ]


def _unmet_policy(problem: PeriodProblem) -> list[Shortfall]:
    model, (required_mw, _) = problem.model, problem.policy_terms()
    schedule, prices = fast.most_renewables(problem)
    most_mw = schedule.energy_mw[model.offers.renewables].sum()
    if required_mw - most_mw <= SOLVER_TOLERANCE:
        return []
    causes = _causes(model, prices)[:_MOST_NAMED]
    requirement = (
        f"{_POLICY}, which needs {required_mw:.6g} MW of renewables scheduled where "
        f"{' and '.join(causes) or 'their output'} allows {most_mw:.6g} MW,"
    )
    mean_mw = model.offers.renewable_mw(problem.output_mw).mean(axis=0)
    bids = _heaviest(model, model.offers.by_resource(model.offers.renewables, mean_mw))
    return [model.period.shortfall(requirement, required_mw - most_mw, "MW", bids)]


def _causes(model: PeriodModel, prices: ByRow) -> list[str]:
    """What has a price in a first stage with no costs. Its balance has one only at no import."""
    export_mw = model.period.trade.export_limit_mw
    outlet = f"it can export only {export_mw:g} MW" if export_mw else "it cannot export"
    _, *limits = prices.names(model.limits.network)
    named = zip([f"the feeder's demand ({outlet})", *limits], prices.table, strict=True)
    return [name for name, price in named if abs(price) > SOLVER_TOLERANCE]


def _strained_links(day: DayProblem, directions: Directions) -> list[Shortfall]:
    """Each period is feasible alone, so a store or a ramp must give, for the sake of a limit."""
    strained = fast.least_strained(day, directions)
    models = [problem.model for problem in day.periods]
    causes = [
        cause for pair in zip(models, strained.prices, strict=True) for cause in _causes(*pair)
    ]
    if max(strained.policy_prices) > SOLVER_TOLERANCE:
        causes.append(_POLICY)
    worst: dict[str, Shortfall] = {}
    for bound, unit, amounts, owner in strained.missed:
        t = int(amounts.argmax())
        if amounts[t] > (worst[bound.name].amount if bound.name in worst else SOLVER_TOLERANCE):
            worst[bound.name] = models[t].period.shortfall(bound.name, amounts[t], unit, (owner,))
    advice = f"it is held back by {listed(dict.fromkeys(causes), _MOST_NAMED)}" if causes else ""
    return advised(worst.values(), advice)


def _unbalanced_scenarios(day: DayProblem, directions: Directions | None) -> list[Shortfall]:
    least = fast.least_unbalanced(day, directions)
    without_policy = fast.least_unbalanced(day.with_each(required_mw=0.0), directions)
    counts = [problem.penalty is None or len(day.periods) == 1 for problem in day.periods]
    helps = not any(own.missed.any() for own in compress(without_policy.balanced, counts))
    cause = f" under {_POLICY}" * helps
    shortfalls = [
        shortfall
        for problem, balanced in compress(zip(day.periods, least.balanced, strict=True), counts)
        for shortfall in _missed_rows(problem, balanced, cause)
    ]
    advice = f"reserve is held back by {listed(least.links, _MOST_NAMED)}" if least.links else ""
    return advised(shortfalls, advice)


def _missed_rows(problem: PeriodProblem, balanced: Balanced, cause: str) -> list[Shortfall]:
    model, network, missing = problem.model, problem.model.limits.network, balanced.missing_mw
    # Rows by resources, each row in the scenario that misses it most.
    worst = missing.table.argmax(axis=0)
    deviation_mw = model.offers.deviation_mw(
        balanced.schedule, problem.output_mw[worst], balanced.action_mw[worst]
    )
    injection_mw = model.offers.injection_mw(balanced.schedule) + deviation_mw[1:]
    uncertain = np.isin(np.arange(deviation_mw.shape[1]), model.offers.uncertain)
    load_mw = (
        np.abs(deviation_mw[0]) * uncertain,
        *(model.limits.coefficients(missing.rows) * injection_mw),
    )
    names, counts = missing.names(network), balanced.missed.sum(axis=0)
    amounts = [
        (missing.balance.max(), "MW"),
        *map(network.overrun, missing.rows.tolist(), missing.limits.max(axis=0)),
    ]
    shortfalls = [
        model.period.shortfall(
            f"{name}, in {count} of {len(balanced.cost)} scenarios{cause},",
            *amount,
            _heaviest(model, own),
        )
        for name, count, amount, own in zip(names, counts, amounts, load_mw, strict=True)
    ]
    advice = "`balancing_purchase` and `balancing_sale` let the substation make up a difference"
    shortfalls[:1] = advised(shortfalls[:1], advice)
    worst_first = np.argsort(-missing.table.max(axis=0), kind="stable")[:_MOST_NAMED]
    return [shortfalls[place] for place in worst_first if counts[place]]
