"""Clear a period on the lossy network: linearise, clear, check under AC, and repeat.

Each pass takes the tangent of the AC equations where the feeder is expected to run, and makes the
schedule's own rows exact at the last schedule. The passes end when a new schedule holds under AC,
its purchase covers its losses, and its prices have settled. A few scenarios stand in for the sample
until then, so that the whole sample is usually solved once or twice. A tangent taken far away can
be infeasible where the feeder is not, so a refusal stands only once moving closer changes nothing.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.core.errors import InfeasibleError, SolverError, with_advice
from feedermarket.dayahead.ac.damping import Damper
from feedermarket.dayahead.ac.linearising import AcPeriod, balanced_injections, final_injections
from feedermarket.dayahead.engine import PeriodProblem
from feedermarket.dayahead.period_model import PeriodModel
from feedermarket.dayahead.pricing.candidate import Candidate
from feedermarket.dayahead.pricing.diagnosis import closest_schedule
from feedermarket.dayahead.problem.schedule import Schedule
from feedermarket.numerics.tolerances import SCENARIO_LEEWAY, SCHEDULE_LEEWAY

Clear = Callable[[PeriodProblem], Candidate]

_PILOT_SCENARIOS = 12
_MOST_PASSES = 60
# A refusal stands when its amounts are within this share of the last one's, or after so many.
_REFUSAL_TOLERANCE, _MOST_REFUSALS = 0.01, 8
# The mean balancing shapes the tangent in the first passes only, since nothing damps it.
_BALANCING_PASSES = 2
# Prices have settled when loss factors and the damping are within this share of them. The share
# grows with each pass, the more if it has many scenarios to solve. After half the passes, a
# schedule need only be safe.
_PRICE_TOLERANCE, _GROWTH_IF_CERTAIN, _GROWTH = 0.0025, 1.03, 1.1
# The share of a schedule's losses that may go unbought.
_LOSS_TOLERANCE = 0.008
# This share of so many balanced scenarios must keep within their leeway.
_SCENARIO_SHARE, _SCENARIOS_TRIED = 0.997, 300


def clear_under_ac(problem: PeriodProblem, clear: Clear) -> Candidate:
    """`clear` solves one linear model. Never returns a schedule that fails under AC."""
    iteration = _Iteration(problem, clear)
    required_mw, cap_mw = problem.policy_terms()
    problem = replace(problem, required_mw=required_mw, cap_mw=cap_mw)
    if len(problem.output_mw) > 2 * _PILOT_SCENARIOS:
        with suppress(InfeasibleError):  # The whole sample gives the diagnosis.
            iteration.run(replace(problem, output_mw=_thinned(problem, _PILOT_SCENARIOS)))
    if candidate := iteration.run(problem):
        return candidate
    raise SolverError(
        f"period {problem.model.period.number}: no schedule held under the AC power flow in "
        f"{_MOST_PASSES} passes; the feeder may be close to voltage collapse"
    )


class _Iteration:
    def __init__(self, problem: PeriodProblem, clear: Clear) -> None:
        self.clear, self.passes = clear, 0
        self.latest: Schedule | None = None
        self.ac = ac = AcPeriod(problem.model)
        self.damper = Damper(problem.model)
        # By resource: what it is expected to inject beyond its dispatch.
        self.undispatched_mw = -ac.offers.fixed_mw
        # The feeder cannot export, so output far beyond its demand would be a poor start.
        mean_mw, blocks = ac.offers.renewable_mw(problem.output_mw.mean(axis=0)), ac.offers.blocks
        demand_mw = ac.offers.fixed_mw.sum() + blocks.mw[blocks.sign < 0].sum()
        usable = min(demand_mw / (mean_mw.sum() or 1), 1)
        self.undispatched_mw[ac.offers.renewables] = usable * mean_mw
        self.expected = self.scheduled = ac.toward(self.undispatched_mw, None)
        # What each row keeps spare in the scenarios, for the curvature that the tangent misses.
        self.guard = np.zeros(len(ac.check.network.limits))
        self.tried_mw = _thinned(problem, _SCENARIOS_TRIED)

    def run(self, problem: PeriodProblem) -> Candidate | None:
        growth = _GROWTH if len(problem.output_mw) > 1 else _GROWTH_IF_CERTAIN
        refusals: list[float] = []
        for count in range(_MOST_PASSES):
            model = self.ac.linearised(self.expected, self.scheduled, self.guard)
            problem = replace(problem, model=model, damping=self.damper.damping)
            try:
                candidate = self.clear(replace(problem, near=self.latest))
            except InfeasibleError as refusal:
                refusals.append(sum(shortfall.amount for shortfall in refusal.shortfalls))
                solved = self._approach(problem)
                if _stands(refusals):
                    raise refusal if solved else _past_collapse(refusal) from None
                continue
            self.latest = candidate.schedule
            self._follow(model, candidate, problem.output_mw)
            if not self._holds(model, candidate):
                continue
            error = self._price_error(model, candidate)
            if error > _PRICE_TOLERANCE * growth**count and count < _MOST_PASSES / 2:
                continue
            if not self._widen_guard(model, candidate):
                return candidate.model_copy(update={"passes": self.passes, "price_error": error})
        return None

    def _follow(self, model: PeriodModel, candidate: Candidate, output_mw: Floats) -> None:
        self.passes += 1
        schedule, balanced_mw = candidate.schedule, output_mw[:0]
        if self.passes <= _BALANCING_PASSES:
            balanced_mw = balanced_injections(model, schedule, candidate.penalty, output_mw)
        self._move(schedule, balanced_mw)
        # That is short of the schedule where the schedule has no AC solution.
        self.damper.follow(model.offers.sign * self.scheduled.injection_mw, candidate.dlmp)

    def _approach(self, problem: PeriodProblem) -> bool:
        """Move to the schedule that is closest to feasible. False if it has no AC solution."""
        model, schedule, output_mw = problem.model, closest_schedule(problem), problem.output_mw
        balanced = model.balance(schedule, output_mw)
        self._move(schedule, final_injections(model, schedule, output_mw, balanced.action_mw))
        return np.array_equal(self.scheduled.injection_mw, model.offers.injection_mw(schedule))

    def _move(self, schedule: Schedule, balanced_mw: Floats) -> None:
        """To the operating points of a schedule, and of any scenarios balanced under it."""
        offers = self.ac.offers
        injection_mw = offers.injection_mw(schedule)
        dispatch_mw = injection_mw * offers.is_dispatchable
        if len(balanced_mw):
            self.undispatched_mw = balanced_mw.mean(axis=0) - dispatch_mw
        self.scheduled = self.ac.toward(injection_mw, self.scheduled)
        self.expected = self.ac.toward(dispatch_mw + self.undispatched_mw, self.expected)

    def _holds(self, model: PeriodModel, candidate: Candidate) -> bool:
        """Whether the model was right, both ways, about the losses and each near limit."""
        exact, injection_mw = self.scheduled, model.offers.injection_mw(candidate.schedule)
        if not np.array_equal(exact.injection_mw, injection_mw):
            return False  # It has no AC solution at all.
        allowance = self.ac.check.network.allowance(SCHEDULE_LEEWAY)
        modelled = model.limits.schedule_excess(injection_mw)
        covered = exact.can_overlook(
            exact.intake_mw - candidate.schedule.import_mw, _LOSS_TOLERANCE
        )
        return covered and not exact.belies(modelled, allowance)

    def _price_error(self, model: PeriodModel, candidate: Candidate) -> float:
        network = model.limits.network
        undamped, _ = candidate.prices.at_buses(network)
        scale = np.maximum(np.abs(candidate.dlmp), max(np.median(np.abs(candidate.dlmp)), 1))
        used, _ = network.intake_sensitivity()
        now, _ = network.tangent_at(self.expected.state).intake_sensitivity()
        return float(max((np.abs(candidate.dlmp - undamped) / scale).max(), abs(now - used).max()))

    def _widen_guard(self, model: PeriodModel, candidate: Candidate) -> bool:
        """Whether balanced scenarios stray too far under AC, and more is now kept spare."""
        check, schedule = self.ac.check, candidate.schedule
        balanced_mw = balanced_injections(model, schedule, candidate.penalty, self.tried_mw)
        if not len(balanced_mw):
            return False
        excess = np.nan_to_num(check.excess(self.ac.flow_with_access(balanced_mw)))
        allowance = check.network.allowance(SCENARIO_LEEWAY)
        rows = np.flatnonzero(excess.max(axis=1) > allowance)
        high = np.quantile(excess[rows], _SCENARIO_SHARE, axis=1, method="higher")
        strays = high > allowance[rows]
        self.guard[rows[strays]] += (high - allowance[rows] / 2)[strays]
        return bool(strays.any())


def _stands(refusals: list[float]) -> bool:
    settled = len(refusals) > 1 and math.isclose(*refusals[-2:], rel_tol=_REFUSAL_TOLERANCE)
    return settled or len(refusals) == _MOST_REFUSALS


def _past_collapse(refusal: InfeasibleError) -> InfeasibleError:
    advice = "the voltage collapses under the AC power flow, so the amount is only a rough guide"
    return with_advice(refusal, advice)


def _thinned(problem: PeriodProblem, most: int) -> Floats:
    """At most so many of the scenarios, evenly spread by their totals."""
    output_mw = problem.output_mw
    if len(output_mw) <= most:
        return output_mw
    ranks = (np.arange(most) + 0.5) * len(output_mw) / most
    by_total = np.argsort(problem.model.offers.net_mw(output_mw), kind="stable")
    return output_mw[by_total[ranks.astype(np.intp)]]
