"""Clear a period or a linked day on the lossy network: linearise, clear, check, and repeat.

Each pass takes the tangent of the AC equations where the feeder is expected to run, and makes the
schedule's own rows exact at the last schedule. The passes end when a new schedule holds under AC,
its purchase covers its losses, and its prices have settled. A few scenarios stand in for the sample
until then, so that the whole sample is usually solved once or twice. A tangent taken far away can
be infeasible where the feeder is not, so a refusal stands only once moving closer changes nothing.
Regulators and capacitors move between passes, and are held within one.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.core.errors import InfeasibleError, SolverError, advised
from feedermarket.dayahead.ac.damping import Damper
from feedermarket.dayahead.ac.linearising import AcPeriod, balanced_injections, final_injections
from feedermarket.dayahead.engine import DayProblem, PeriodProblem
from feedermarket.dayahead.period_model import PeriodModel
from feedermarket.dayahead.pricing.candidate import Candidate
from feedermarket.dayahead.pricing.diagnosis import closest_schedules
from feedermarket.dayahead.problem.schedule import Schedule
from feedermarket.numerics.tolerances import SCENARIO_LEEWAY, SCHEDULE_LEEWAY

Clear = Callable[[DayProblem], list[Candidate]]

_PILOT_SCENARIOS = 12
_MOST_PASSES = 60
# The first operating point has within this share of the most output that keeps the limits.
_START_PRECISION = 0.01
# A refusal stands when its amounts are within this share of the last one's, or after so many.
_REFUSAL_TOLERANCE, _MOST_REFUSALS = 0.01, 8
# The mean balancing shapes the tangent in the first passes only, since nothing damps it.
_BALANCING_PASSES = 2
# Controls move for prices in so many passes, for their relays in more, and for so many refusals.
_EASING_PASSES, _RELAY_PASSES, _STEERED_REFUSALS = 5, 24, 12
# Prices have settled when loss factors and the damping are within this share of them. The share
# grows with each pass, the more if it has many scenarios to solve. After half the passes, a
# schedule need only be safe.
_PRICE_TOLERANCE, _GROWTH_IF_CERTAIN, _GROWTH = 0.0025, 1.03, 1.1
# The share of a schedule's losses that may go unbought.
_LOSS_TOLERANCE = 0.008
# This share of so many balanced scenarios must keep within their leeway.
_SCENARIO_SHARE, _SCENARIOS_TRIED = 0.997, 300


def clear_under_ac(day: DayProblem, clear: Clear) -> list[Candidate]:
    """`clear` solves one linear model. Never returns a schedule that fails under AC."""
    trackers = [_Tracker(problem) for problem in day.periods]
    problems = []
    for problem in day.periods:
        required_mw, cap_mw = problem.policy_terms()
        problems.append(replace(problem, required_mw=required_mw, cap_mw=cap_mw))
    if max(len(problem.output_mw) for problem in problems) > 2 * _PILOT_SCENARIOS:
        pilots = [replace(p, output_mw=_thinned(p, _PILOT_SCENARIOS)) for p in problems]
        with suppress(InfeasibleError):  # The whole sample gives the diagnosis.
            _iterate(replace(day, periods=pilots), trackers, clear)
    if found := _iterate(replace(day, periods=problems), trackers, clear):
        return found
    raise SolverError(
        f"{day.name}: no schedule held under the AC power flow in {_MOST_PASSES} passes; "
        "the feeder may be close to voltage collapse"
    )


def _iterate(day: DayProblem, trackers: list["_Tracker"], clear: Clear) -> list[Candidate] | None:
    growth = _GROWTH if any(len(p.output_mw) > 1 for p in day.periods) else _GROWTH_IF_CERTAIN
    refusals: list[float] = []
    for count in range(_MOST_PASSES):
        day = replace(day, periods=list(map(_Tracker.pose, trackers, day.periods)))
        try:
            found = clear(day)
        except InfeasibleError as refusal:
            refusals.append(sum(shortfall.amount for shortfall in refusal.shortfalls))
            solved = list(map(_Tracker.approach, trackers, closest_schedules(day)))
            if any(tracker.steered for tracker in trackers):
                refusals.clear()
            elif _stands(refusals):
                raise refusal if all(solved) else _past_collapse(refusal) from None
            continue
        if not all(list(map(_Tracker.follow, trackers, found))):
            continue
        errors = list(map(_Tracker.price_error, trackers, found))
        if max(errors) > _PRICE_TOLERANCE * growth**count and count < _MOST_PASSES / 2:
            continue
        if not any(list(map(_Tracker.widen_guard, trackers, found))):
            return [
                candidate.model_copy(update={"passes": tracker.passes, "price_error": error})
                for tracker, candidate, error in zip(trackers, found, errors, strict=True)
            ]
    return None


class _Tracker:
    """Follows one period's operating points from pass to pass."""

    def __init__(self, problem: PeriodProblem) -> None:
        self.problem, self.passes, self._refusals = problem, 0, 0
        self.latest: Schedule | None = None
        self.ac = ac = AcPeriod(problem.model)
        self.damper, offers = Damper(problem.model), ac.offers
        # By resource: what it is expected to inject beyond its dispatch.
        self.undispatched_mw = offers.sign * offers.fixed_mw * ~offers.is_dispatchable
        self.undispatched_mw[offers.renewables] = self._usable_mw()
        self.expected = self.scheduled = ac.toward(self.undispatched_mw, None)
        self._moved(ac.let_relays_act(self.scheduled.injection_mw))
        # Whether the controls moved since the last pass was posed.
        self.steered = False
        # What each row keeps spare in the scenarios, for the curvature that the tangent misses.
        self.guard = np.zeros(len(ac.check.network.limits))
        self.tried_mw = _thinned(problem, _SCENARIOS_TRIED)

    def _usable_mw(self) -> Floats:
        """The renewables' mean output, cut to what the feeder can take. More is a poor start."""
        offers, blocks = self.ac.offers, self.ac.offers.blocks
        mean_mw = offers.renewable_mw(self.problem.output_mw.mean(axis=0))
        total_mw = mean_mw.sum() or 1
        demand_mw = offers.fixed_mw[offers.sign < 0].sum() + blocks.mw[blocks.sign < 0].sum()
        outlet_mw = demand_mw + offers.trade.export_limit_mw
        share, most = min(demand_mw / total_mw, 1), min(outlet_mw / total_mw, 1)
        trial, injection_mw = most, self.undispatched_mw.copy()
        while most - share > _START_PRECISION:
            injection_mw[offers.renewables] = trial * mean_mw
            point = self.ac.point_at(injection_mw)
            share, most = (trial, most) if point and point.excess.max() <= 0 else (share, trial)
            trial = (share + most) / 2
        return np.asarray(share * mean_mw)

    @property
    def model(self) -> PeriodModel:
        return self.problem.model

    def pose(self, problem: PeriodProblem) -> PeriodProblem:
        """The problem of the next pass."""
        model, self.steered = self.ac.linearised(self.expected, self.scheduled, self.guard), False
        self.problem = replace(problem, model=model, damping=self.damper.damping, near=self.latest)
        return self.problem

    def follow(self, candidate: Candidate) -> bool:
        """Move to a new schedule. True if it holds under AC."""
        self.passes += 1
        model, output_mw = self.model, self.problem.output_mw
        self.latest = schedule = candidate.schedule
        balanced_mw = output_mw[:0]
        if self.passes <= _BALANCING_PASSES:
            balanced_mw = balanced_injections(model, schedule, candidate.penalty, output_mw)
        self._move(schedule, balanced_mw)
        held = self._holds(candidate) & (not self._steer(candidate))
        # That is short of the schedule where the schedule has no AC solution.
        energy_mw = model.offers.sign * self.scheduled.injection_mw
        self.damper.follow(energy_mw, candidate.dlmp, held=held)
        return held

    def approach(self, schedule: Schedule | None) -> bool:
        """Move to the schedule that is closest to feasible. False if it has no AC solution."""
        if schedule is None:
            return True
        model, output_mw = self.model, self.problem.output_mw
        balanced = model.balance(schedule, output_mw)
        balanced_mw = final_injections(model, schedule, output_mw, balanced.action_mw)
        self._move(schedule, balanced_mw)
        solved = np.array_equal(self.scheduled.injection_mw, model.offers.injection_mw(schedule))
        self._refusals += 1
        if len(self.ac.check.steering.positions) and self._refusals < _STEERED_REFUSALS:
            # The scenarios are known only on the tangent, so that is trusted from its second try.
            in_scenarios = model.limits.excess(balanced_mw.T).max(axis=1)
            excess = np.maximum(self.scheduled.excess, in_scenarios)
            self._moved(
                self.ac.let_relays_act(self.scheduled.injection_mw)
                or (
                    self._refusals > 1
                    and self.ac.check.steering.relieve(self.scheduled.state, excess)
                )
            )
        return solved

    def _steer(self, candidate: Candidate) -> bool:
        """Whether the controls move, for a new schedule or for its prices."""
        ac, point, prices = self.ac, self.scheduled, np.zeros(len(self.guard))
        prices[candidate.prices.rows] = candidate.prices.limits
        return self._moved(
            (self.passes <= _RELAY_PASSES and ac.let_relays_act(point.injection_mw))
            or (
                self.passes <= _EASING_PASSES
                and ac.check.steering.ease(point.state, point.excess, prices)
            )
        )

    def _moved(self, has_moved: bool) -> bool:
        """Solve the operating points again, if the controls have moved."""
        if has_moved:
            self.scheduled = self.ac.toward(self.scheduled.injection_mw, None)
            self.expected = self.ac.toward(self.expected.injection_mw, None)
        self.steered = has_moved
        return has_moved

    def _move(self, schedule: Schedule, balanced_mw: Floats) -> None:
        """To the operating points of a schedule, and of any scenarios balanced under it."""
        offers = self.ac.offers
        injection_mw = offers.injection_mw(schedule)
        dispatch_mw = injection_mw * offers.is_dispatchable
        if len(balanced_mw):
            self.undispatched_mw = balanced_mw.mean(axis=0) - dispatch_mw
        self.scheduled = self.ac.toward(injection_mw, self.scheduled)
        self.expected = self.ac.toward(dispatch_mw + self.undispatched_mw, self.expected)

    def _holds(self, candidate: Candidate) -> bool:
        """Whether the model was right, both ways, about the losses and each near limit."""
        model, exact = self.model, self.scheduled
        injection_mw = model.offers.injection_mw(candidate.schedule)
        if not np.array_equal(exact.injection_mw, injection_mw):
            return False  # It has no AC solution at all.
        allowance = self.ac.check.network.allowance(SCHEDULE_LEEWAY)
        modelled = model.limits.schedule_excess(injection_mw)
        covered = exact.can_overlook(
            exact.intake_mw - candidate.schedule.position_mw, _LOSS_TOLERANCE
        )
        return covered and not exact.belies(modelled, allowance)

    def price_error(self, candidate: Candidate) -> float:
        network = self.model.limits.network
        undamped, _ = candidate.prices.at_places(network)
        scale = np.maximum(np.abs(candidate.dlmp), max(np.median(np.abs(candidate.dlmp)), 1))
        used, _ = network.intake_sensitivity()
        self._next_tangent = network.tangent_at(self.expected.state)  # The next pass takes it too.
        now, _ = self._next_tangent.intake_sensitivity()
        return float(max((np.abs(candidate.dlmp - undamped) / scale).max(), abs(now - used).max()))

    def widen_guard(self, candidate: Candidate) -> bool:
        """Whether balanced scenarios stray too far under AC, and more is now kept spare."""
        check, schedule = self.ac.check, candidate.schedule
        balanced_mw = balanced_injections(self.model, schedule, candidate.penalty, self.tried_mw)
        if not len(balanced_mw):
            return False
        excess = np.nan_to_num(self.ac.flow_with_access(balanced_mw).excess)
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
    return InfeasibleError(advised(refusal.shortfalls, advice))


def _thinned(problem: PeriodProblem, most: int) -> Floats:
    """At most so many of the scenarios, evenly spread by their totals."""
    output_mw = problem.output_mw
    if len(output_mw) <= most:
        return output_mw
    ranks = (np.arange(most) + 0.5) * len(output_mw) / most
    by_total = np.argsort(problem.model.offers.net_mw(output_mw), kind="stable")
    return output_mw[by_total[ranks.astype(np.intp)]]
