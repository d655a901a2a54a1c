"""The task that tries a schedule on scenarios that it has not seen."""

from collections import Counter
from collections.abc import Iterable
from typing import Self

from feedermarket.core.arrays import Floats
from feedermarket.core.schema import Model
from feedermarket.dayahead.fast import Solver
from feedermarket.dayahead.problem.engine import Candidate, Correction, Schedule
from feedermarket.dayahead.uncertainty.policy import count_violations
from feedermarket.dayahead.uncertainty.sampling import Draw, Period
from feedermarket.execution.tasks import Task
from feedermarket.grid.radial.network import EXCESS_TOLERANCE

# Scenarios balanced at once, which bounds a task's memory.
BATCH = 2000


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
    correction: Correction | None
    draws: tuple[Draw | None, ...]

    @classmethod
    def of(cls, period: Period, candidate: Candidate, draws: Iterable[Draw | None]) -> Self:
        schedule, correction = candidate.schedule, candidate.correction
        return cls(period=period, schedule=schedule, correction=correction, draws=draws)

    def run(self) -> Trials:
        solver, schedule = Solver(self.period.case, self.correction), self.schedule
        trials = []
        for draw in self.draws:
            output_mw = self.period.sample(draw)
            batches = (output_mw[i : i + BATCH] for i in range(0, len(output_mw), BATCH))
            trials.append(Trial.pooled(_trial(solver, schedule, batch) for batch in batches))
        return Trials(trials=trials)


def _trial(solver: Solver, schedule: Schedule, output_mw: Floats) -> Trial:
    book, case = solver.book, solver.case
    balanced = solver.balancer(case.imbalance_cost).balance(schedule, output_mw)
    missed: Counter[str] = Counter()
    for row, count in zip(balanced.rows, balanced.missed.sum(axis=0).tolist(), strict=True):
        missed[solver.limits.network.describe(row)] += count
    return Trial(
        size=len(output_mw),
        cost=(book.schedule_cost(schedule) + balanced.cost.mean()) * book.hours,
        violating=count_violations(case, schedule.energy_mw[book.sites].sum(), output_mw),
        shedding=int((balanced.action_mw[:, book.sheds].sum(axis=1) > EXCESS_TOLERANCE).sum()),
        unbalanced=int(balanced.missed.any(axis=1).sum()),
        missed=+missed,
    )
