"""The paired certificate: sound bounds on the gap, the cost and the policy.

1. Bracket the policy's quantile, and clear one sample with the bracket's upper end.
2. Bound the gap by a t bound on independent replications, under the bracket's lower end.
3. Bound the schedule's cost both ways by t bounds on independent validation batches.

The risk, 1 − confidence, is split evenly over six statements: the bracket's two ends, the bound on
violation, the gap, and the cost's two bounds. The first three split theirs again over the periods.
For the other three a day sums its periods' k-th replications, so its confidence holds for all
periods at once. With a target gap, round k doubles the samples and may spend 1 / (k (k + 1)) of the
risk, so the confidence holds whichever round is the last.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np
from scipy.special import stdtrit

from feedermarket.core.arrays import Floats
from feedermarket.dayahead.certificate.bounds import Bounds, Certified, CertifiedDay
from feedermarket.dayahead.certificate.policy_clearing import (
    Bracket,
    BracketTask,
    Compliant,
    CompliantTask,
)
from feedermarket.dayahead.certificate.replication import ReplicationTask
from feedermarket.dayahead.certificate.validation import Trial, ValidationTask
from feedermarket.dayahead.options import Options
from feedermarket.dayahead.period import Period
from feedermarket.dayahead.pricing.candidate import Candidate
from feedermarket.dayahead.resources import Resource
from feedermarket.dayahead.sample_task import LinkedDayTask, SampleTask
from feedermarket.dayahead.uncertainty.sampling import Draw
from feedermarket.dayahead.uncertainty.scenarios import MAX_SAMPLES
from feedermarket.execution.tasks import DeadlinePassedError, Runner

_STATEMENTS = 6
_REPLICATIONS = 10
# Replications or validation batches in one task, which share what the solver learns.
_PER_TASK = 5
_QUANTILE_DRAWS_PER_SAMPLE = 500
_QUANTILE_DRAWS = 200_000, 10_000_000
_CANDIDATE, _QUANTILE, _REPLICATION, _VALIDATION = range(4)


@dataclass(frozen=True)
class _Evidence:
    """A period's schedule, and its gap and cost on each independent batch."""

    compliant: Compliant
    gaps: Floats
    costs: Floats
    trials: Sequence[Trial]


def certify(
    periods: Sequence[Period], options: Options, runner: Runner, linked: Sequence[Resource] = ()
) -> CertifiedDay:
    risk = 1 - options.confidence
    if options.target_gap is None:
        return _Round(options, linked, 1, risk).certify(periods, runner)

    deadline = time.monotonic() + (options.time_limit or math.inf)
    day = _Round(options, linked, 1, risk / 2).certify(periods, runner)
    for done in count(1):
        assert day.certificate is not None
        certificate, share = day.certificate, 1 / (done + 1) / (done + 2)
        following = _Round(options, linked, done + 1, share * risk)
        if certificate.relative_gap is not None and certificate.relative_gap <= options.target_gap:
            stopped_by = "target_gap"
        elif _one_way_cost(day) > options.target_gap * abs(
            sum(p.expected_cost for p in day.periods)
        ):
            stopped_by = "store_directions"
        elif done == options.max_rounds:
            stopped_by = "max_rounds"
        elif following.samples(periods[0]) > MAX_SAMPLES:
            stopped_by = "max_samples"
        else:
            try:
                day = following.certify(periods, replace(runner, deadline=deadline))
                continue
            except DeadlinePassedError:
                stopped_by = "time_limit"
        break
    warnings = []
    if stopped_by != "target_gap":
        reason = f"{stopped_by.replace('_', ' ')} reached"
        if stopped_by == "store_directions":
            reason = (
                "the bound lets a store charge and discharge at once, which alone leaves a gap of "
                f"{_one_way_cost(day):.4g} that no more samples can close"
            )
        warnings.append(f"the target gap of {100 * options.target_gap:g}% was not met: {reason}")
    certificate = certificate.model_copy(update={"rounds": done, "stopped_by": stopped_by})
    return CertifiedDay(day.periods, certificate, warnings)


def _one_way_cost(day: CertifiedDay) -> float:
    return sum(links.one_way_cost for own in day.periods if (links := own.candidate.links))


def first_candidates(
    periods: Sequence[Period], options: Options, runner: Runner, linked: Sequence[Resource]
) -> list[Candidate]:
    """The schedules that `certify` publishes when it has no target gap, uncertified."""
    cleared = _Round(options, linked, 1, 1 - options.confidence).clear(periods, runner)
    return [compliant.candidate for compliant in cleared]


@dataclass(frozen=True)
class _Round:
    options: Options
    linked: Sequence[Resource]
    number: int
    risk: float

    @property
    def batches(self) -> int:
        return self.options.replications or _REPLICATIONS

    def samples(self, period: Period) -> int:
        return self.options.samples_for(period) << (self.number - 1)

    def clear(self, periods: Sequence[Period], runner: Runner) -> list[Compliant]:
        sampled = sum(not self._is_solved_whole(period) for period in periods)
        tasks = [self._compliant_task(period, sampled) for period in periods]
        if not self.linked:
            return runner.run("sample problems", tasks)
        brackets = runner.run(
            "the policy's quantiles",
            [
                BracketTask(period=t.period, quantile_draw=t.quantile_draw, risk=t.risk)
                for t in tasks
            ],
        )
        samples = [
            SampleTask(period=t.period, options=t.options, draw=t.draw, required_mw=b.required_mw)
            for t, b in zip(tasks, brackets, strict=True)
        ]
        task = LinkedDayTask(periods=samples, linked=self.linked, for_certificate=True)
        [day] = runner.run("the linked day", [task])
        return list(map(Bracket.compliant, brackets, periods, day.periods))

    def certify(self, periods: Sequence[Period], runner: Runner) -> CertifiedDay:
        sampled = [period for period in periods if self.linked or not self._is_solved_whole(period)]
        compliant = self.clear(periods, runner)
        cleared = {period.number: own for period, own in zip(periods, compliant, strict=True)}

        replications = [t for p in sampled for t in self._replication_tasks(p, cleared[p.number])]
        checks = [t for p in periods for t in self._validation_tasks(p, cleared[p.number])]
        measured, tried = runner.run_both("replications and validation", replications, checks)
        gaps: dict[int, list[float]] = {period.number: [] for period in periods}
        for task, reply in zip(replications, measured, strict=True):
            gaps[task.period.number] += reply.gaps
        trials: dict[int, list[Trial]] = {period.number: [] for period in periods}
        for check, batch in zip(checks, tried, strict=True):
            trials[check.period.number] += batch.trials

        day = [self._evidence(cleared[key], gaps[key], trials[key]) for key in cleared]
        network_model, certified = periods[0].network_model, []
        for evidence in day:
            bounds = self._bounds([evidence])
            if self.linked:  # A period may cost more so that another costs less.
                bounds = replace(bounds, lower=None, gap=None)
            certificate = bounds.certificate(network_model, self.options, "period", evidence.trials)
            certified.append(Certified(evidence.compliant.candidate, bounds.cost, certificate))
        tried_all = [trial for evidence in day for trial in evidence.trials]
        return CertifiedDay(
            certified, self._bounds(day).certificate(network_model, self.options, "day", tried_all)
        )

    def _is_solved_whole(self, period: Period) -> bool:
        """Whether the distribution has so few outcomes that its exact optimum is at hand."""
        few = period.outcomes_mw is not None and len(period.outcomes_mw) <= self.samples(period)
        return few or period.distribution.is_certain

    def _draw(self, size: int, *place: int) -> Draw:
        return Draw(seed=(self.options.seed, self.number, *place), size=size, stratified=True)

    def _draws(self, size: int, purpose: int) -> list[list[Draw]]:
        """A draw for each batch, grouped by task."""
        draws = [self._draw(size, purpose, batch) for batch in range(self.batches)]
        return [draws[first : first + _PER_TASK] for first in range(0, len(draws), _PER_TASK)]

    def _compliant_task(self, period: Period, sampled_periods: int) -> CompliantTask:
        samples = self.samples(period)
        quantile_draws = int(np.clip(samples * _QUANTILE_DRAWS_PER_SAMPLE, *_QUANTILE_DRAWS))
        return CompliantTask(
            period=period,
            options=self.options,
            draw=None if self._is_solved_whole(period) else self._draw(samples, _CANDIDATE),
            quantile_draw=self._draw(quantile_draws, _QUANTILE),
            risk=self.risk / _STATEMENTS / max(sampled_periods, 1),
        )

    def _replication_tasks(self, period: Period, compliant: Compliant) -> list[ReplicationTask]:
        links, whole = compliant.candidate.links, self._is_solved_whole(period)
        return [
            ReplicationTask(
                period=period,
                schedule=compliant.candidate.schedule,
                linearisation=compliant.candidate.linearisation,
                required_mw=compliant.least_required_mw,
                link_prices=links and links.prices,
                draws=draws,
                by_cuts=compliant.candidate.by_cuts,
            )
            for draws in ([[None]] if whole else self._draws(self.samples(period), _REPLICATION))
        ]

    def _validation_tasks(self, period: Period, compliant: Compliant) -> list[ValidationTask]:
        if self._is_solved_whole(period):
            return [ValidationTask.of(period, compliant.candidate, [None])]
        size = self.samples(period)
        if self.options.validation_samples:
            size = math.ceil(self.options.validation_samples / self.batches) << (self.number - 1)
        groups = self._draws(size, _VALIDATION)
        return [ValidationTask.of(period, compliant.candidate, draws) for draws in groups]

    def _evidence(self, compliant: Compliant, gaps: list[float], trials: list[Trial]) -> _Evidence:
        candidate = compliant.candidate
        costs = [trial.cost for trial in trials] if candidate.draw else [candidate.cost]
        slack_cost = candidate.links.slack_cost if candidate.links else 0.0
        each_batch = (np.resize(figures, self.batches) for figures in (gaps or [0.0], costs))
        gap_by_batch, cost_by_batch = each_batch
        return _Evidence(compliant, gap_by_batch + slack_cost, cost_by_batch, trials)

    def _bounds(self, periods: Sequence[_Evidence]) -> Bounds:
        gap, gap_margin = self._mean_and_margin(np.sum([p.gaps for p in periods], axis=0))
        cost, margin = self._mean_and_margin(np.sum([p.costs for p in periods], axis=0))
        gap = max(gap, 0.0)
        return Bounds(
            cost=cost,
            lower=cost - margin - (gap + gap_margin),
            upper=cost + margin,
            gap=gap + gap_margin,
            violation=max(period.compliant.violation_bound for period in periods),
        )

    def _mean_and_margin(self, batches: Floats) -> tuple[float, float]:
        if not np.ptp(batches):
            return float(batches[0]), 0.0
        t = stdtrit(len(batches) - 1, 1 - self.risk / _STATEMENTS)
        return float(batches.mean()), float(t * batches.std(ddof=1) / math.sqrt(len(batches)))
