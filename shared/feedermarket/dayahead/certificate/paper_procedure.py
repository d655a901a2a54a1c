"""The paper's SAA procedure (its section III), for each period.

N_i iterations each solve N_s sample problems. The L-th smallest optimum of an iteration is a lower
bound, and their mean is (44). A candidate that passes the test (42) of the policy is costed on
unseen scenarios, and the cheapest is published with that cost as (45). The least of noisy estimates
is biased low, so this upper bound is no true bound and the gap may even be negative.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import count

from scipy.special import bdtr, ndtri

from feedermarket.core.errors import InfeasibleError, Shortfall, in_periods
from feedermarket.core.schema import Model
from feedermarket.dayahead.certificate.bounds import Bounds, Certified, CertifiedDay
from feedermarket.dayahead.certificate.validation import Trial, ValidationTask
from feedermarket.dayahead.options import Options
from feedermarket.dayahead.period import Period
from feedermarket.dayahead.period_model import PeriodModel
from feedermarket.dayahead.pricing.candidate import Candidate
from feedermarket.dayahead.sample_task import SampleTask
from feedermarket.dayahead.uncertainty.policy import allowed_violations, count_violations
from feedermarket.dayahead.uncertainty.sampling import Draw
from feedermarket.execution.tasks import Runner, Task

_REPLICATIONS = 5
_VALIDATION_SAMPLES = 1500
# Step 2.1.f could loop for ever. A period draws this many further iterations at most.
_RETRIES = 20


class Attempt(Model):
    """One sample problem. It has no candidate if it was infeasible."""

    candidate: Candidate | None = None
    shortfalls: tuple[Shortfall, ...] = ()
    # The unseen scenarios, and (42) on them.
    validation: Draw
    violation: float = 1.0


class Iteration(Model):
    attempts: tuple[Attempt, ...]


class IterationTask(Task[Iteration]):
    """Steps 2.1.a to 2.1.e, N_s times."""

    period: Period
    options: Options
    iteration: int

    def run(self) -> Iteration:
        model = PeriodModel(self.period)
        replications = range(self.options.replications or _REPLICATIONS)
        return Iteration(attempts=[self._attempt(model, place) for place in replications])

    def _attempt(self, model: PeriodModel, replication: int) -> Attempt:
        options, seed = self.options, (self.options.seed, self.iteration, replication)
        draw = Draw(seed=(*seed, 0), size=options.samples_for(self.period))
        unseen = Draw(seed=(*seed, 1), size=options.validation_samples or _VALIDATION_SAMPLES)
        try:
            candidate = SampleTask(period=self.period, options=options, draw=draw).clear(model)
        except InfeasibleError as error:
            return Attempt(shortfalls=error.shortfalls, validation=unseen)
        scheduled_mw = candidate.schedule.energy_mw[model.offers.renewables].sum()
        totals_mw = model.offers.renewable_mw(self.period.distribution.sample(unseen)).sum(axis=1)
        share = (
            count_violations(self.period.utilization.beta, scheduled_mw, totals_mw) / unseen.size
        )
        margin = ndtri(options.confidence) * math.sqrt(share * (1 - share) / unseen.size)
        return Attempt(candidate=candidate, validation=unseen, violation=min(share + margin, 1))


def certify(periods: Sequence[Period], options: Options, runner: Runner) -> CertifiedDay:
    certain = [period for period in periods if period.distribution.is_certain]
    uncertain = [period for period in periods if not period.distribution.is_certain]
    exact = runner.run("certain periods", [SampleTask(period=p, options=options) for p in certain])
    iterations = _iterate(uncertain, options, runner)
    passed = {p.number: _passed(p, iterations[p.number]) for p in uncertain}
    tasks = [
        ValidationTask.of(period, candidate, [attempt.validation])
        for period in uncertain
        for candidate, attempt in passed[period.number]
    ]
    trials = (reply.trials[0] for reply in runner.run("validation", tasks))

    found: dict[int, tuple[Candidate, Bounds, list[Trial]]] = {}
    for period, candidate in zip(certain, exact, strict=True):
        cost = candidate.cost
        found[period.number] = candidate, Bounds(cost, cost, cost, 0.0, 0.0), []
    unbounded = defaultdict[str, list[int]](list)
    for period in uncertain:
        tried = [(pair, next(trials)) for pair in passed[period.number]]
        (candidate, attempt), trial = min(tried, key=lambda pair: pair[1].cost)  # (45)
        lower, reason = _lower_bound(period, options, iterations[period.number])
        if reason:
            unbounded[reason].append(period.number)
        gap = None if lower is None else trial.cost - lower
        bounds = Bounds(trial.cost, lower, trial.cost, gap, attempt.violation)
        found[period.number] = candidate, bounds, [trial]

    network_model, day = periods[0].network_model, [found[period.number] for period in periods]
    return CertifiedDay(
        [
            Certified(c, b.cost, b.certificate(network_model, options, "period", own))
            for c, b, own in day
        ],
        # The sums of the periods' bounds: the procedure states no confidence for a whole day.
        _total([bounds for _, bounds, _ in day]).certificate(
            network_model, options, "period", [trial for *_, own in day for trial in own]
        ),
        [f"no lower bound in {in_periods(own)}: {why}" for why, own in unbounded.items()],
    )


def _iterate(
    periods: Sequence[Period], options: Options, runner: Runner
) -> dict[int, list[Iteration]]:
    """N_i iterations for each period, and more for one that has no candidate to publish."""
    done: dict[int, list[Iteration]] = {period.number: [] for period in periods}
    places = range(options.iterations)
    while periods and places.start < options.iterations + _RETRIES:
        tasks = [
            IterationTask(period=period, options=options, iteration=place)
            for period in periods
            for place in places
        ]
        for task, reply in zip(tasks, runner.run("sample problems", tasks), strict=True):
            done[task.period.number].append(reply)
        periods = [period for period in periods if not _passed(period, done[period.number])]
        if hopeless := [p for p in periods if not _solved(done[p.number])]:
            raise InfeasibleError(
                s for p in hopeless for s in done[p.number][0].attempts[0].shortfalls
            )
        places = range(places.stop, places.stop + 4)
    if periods:
        raise InfeasibleError(_none_passed(period, done[period.number]) for period in periods)
    return done


def _solved(iterations: list[Iteration]) -> list[tuple[Candidate, Attempt]]:
    attempts = [attempt for iteration in iterations for attempt in iteration.attempts]
    return [(attempt.candidate, attempt) for attempt in attempts if attempt.candidate]


def _passed(period: Period, iterations: list[Iteration]) -> list[tuple[Candidate, Attempt]]:
    epsilon = period.utilization.epsilon
    return [pair for pair in _solved(iterations) if pair[1].violation <= epsilon]


def _none_passed(period: Period, iterations: list[Iteration]) -> Shortfall:
    violations = [attempt.violation for _, attempt in _solved(iterations)]
    return period.shortfall(
        f"the utilization policy, on which all {len(violations)} candidates failed "
        "validation (more samples may help),",
        min(violations) - period.utilization.epsilon,
        "in probability",
    )


def _lower_bound(
    period: Period, options: Options, iterations: list[Iteration]
) -> tuple[float | None, str]:
    """(44), or why there is none. A rejected candidate counts, and an infeasible one as +∞."""
    epsilon, tau = period.utilization.epsilon, 1 - options.confidence
    samples = options.samples_for(period)
    theta = bdtr(allowed_violations(samples, epsilon), samples, epsilon)
    replications = len(iterations[0].attempts)
    rank = sum(bdtr(below, replications, theta) <= tau for below in range(replications))  # L
    if rank == 0:
        enough = next(size for size in count(replications) if bdtr(0, size, theta) <= tau)
        return None, (
            f"{replications} replications are too few for a policy whose `epsilon` is "
            f"{epsilon:g}; {enough} would do"
        )
    optima = [
        sorted(a.candidate.cost if a.candidate else math.inf for a in iteration.attempts)[rank - 1]
        for iteration in iterations[: options.iterations]
    ]
    if math.inf in optima:
        return None, "too many samples were infeasible"
    return sum(optima) / len(optima), ""


def _total(periods: Sequence[Bounds]) -> Bounds:
    cost = sum(bounds.cost for bounds in periods)
    lowers = [bounds.lower for bounds in periods if bounds.lower is not None]
    lower = sum(lowers) if len(lowers) == len(periods) else None
    gap = None if lower is None else cost - lower
    return Bounds(cost, lower, cost, gap, max(bounds.violation for bounds in periods))
