"""The task that tries a schedule on scenarios that it has not seen."""

from collections import Counter
from collections.abc import Iterable
from typing import Self

from feedermarket.core.arrays import Floats
from feedermarket.core.schema import Model
from feedermarket.dayahead.balancing.balancer import BATCH
from feedermarket.dayahead.period import Period
from feedermarket.dayahead.period_model import PeriodModel
from feedermarket.dayahead.pricing.candidate import Candidate
from feedermarket.dayahead.problem.limit_rows import Linearisation
from feedermarket.dayahead.problem.schedule import Schedule
from feedermarket.dayahead.uncertainty.policy import count_violations
from feedermarket.dayahead.uncertainty.sampling import Draw
from feedermarket.execution.tasks import Task
from feedermarket.numerics.tolerances import NEGLIGIBLE_MW


class Trial(Model):
    """A schedule on a sample: its mean cost, and how many scenarios had each trouble."""

    size: int
    cost: float
    violating: int = 0
    shedding: int = 0
    unbalanced: int = 0
    missed: dict[str, int] = {}

    @classmethod
    def pooled(cls, trials: Iterable["Trial"]) -> Self:
        trials = list(trials)
        size = sum(trial.size for trial in trials)
        return cls(
            size=size,
            cost=sum(trial.cost * trial.size for trial in trials) / size,
            violating=sum(trial.violating for trial in trials),
            shedding=sum(trial.shedding for trial in trials),
            unbalanced=sum(trial.unbalanced for trial in trials),
            missed=sum((Counter(trial.missed) for trial in trials), Counter()),
        )


class Trials(Model):
    trials: tuple[Trial, ...]


class ValidationTask(Task[Trials]):
    period: Period
    schedule: Schedule
    linearisation: Linearisation | None
    draws: tuple[Draw | None, ...]
    lockstep: bool

    @classmethod
    def of(cls, period: Period, candidate: Candidate, draws: Iterable[Draw | None]) -> Self:
        return cls(
            period=period,
            schedule=candidate.schedule,
            linearisation=candidate.linearisation,
            draws=draws,
            lockstep=candidate.by_cuts,
        )

    def run(self) -> Trials:
        model = PeriodModel(self.period, self.linearisation, lockstep=self.lockstep)
        trials = []
        for draw in self.draws:
            output_mw = self.period.distribution.sample(draw)
            batches = (output_mw[i : i + BATCH] for i in range(0, len(output_mw), BATCH))
            trials.append(Trial.pooled(_trial(model, self.schedule, batch) for batch in batches))
        return Trials(trials=trials)


def _trial(model: PeriodModel, schedule: Schedule, output_mw: Floats) -> Trial:
    offers, period, balanced = model.offers, model.period, model.balance(schedule, output_mw)
    missed: Counter[str] = Counter()
    names = balanced.missing_mw.names(model.limits.network)
    for name, count in zip(names, balanced.missed.sum(axis=0).tolist(), strict=True):
        missed[name] += count
    scheduled_mw = schedule.energy_mw[offers.renewables].sum()
    totals_mw = offers.renewable_mw(output_mw).sum(axis=1)
    return Trial(
        size=len(output_mw),
        cost=balanced.expected_cost * period.hours,
        violating=count_violations(period.utilization.beta, scheduled_mw, totals_mw),
        shedding=int((balanced.action_mw[:, offers.sheds].sum(axis=1) > NEGLIGIBLE_MW).sum()),
        unbalanced=int(balanced.missed.any(axis=1).sum()),
        missed=+missed,
    )
