"""The tasks that clear a period, or a linked day, on a sample."""

from collections.abc import Sequence
from dataclasses import replace
from operator import is_
from typing import Self

from feedermarket.core.errors import InfeasibleError, SolverError
from feedermarket.core.schema import Model
from feedermarket.dayahead.ac.iteration import clear_under_ac
from feedermarket.dayahead.engine import DayProblem, Engine, NoFeasibleScheduleError, PeriodProblem
from feedermarket.dayahead.fast import FastSolver
from feedermarket.dayahead.options import Options
from feedermarket.dayahead.period import Period
from feedermarket.dayahead.period_model import PeriodModel
from feedermarket.dayahead.pricing.candidate import Candidate, candidates
from feedermarket.dayahead.pricing.diagnosis import diagnose
from feedermarket.dayahead.pricing.one_way import OneWay
from feedermarket.dayahead.problem.schedule import Schedule
from feedermarket.dayahead.resources import Resource
from feedermarket.dayahead.uncertainty.sampling import Draw
from feedermarket.execution.tasks import Runner, Task

# A distribution's far tail may be beyond balancing, and is then charged the imbalance cost.
# More than this share of a sample is no tail: the schedule must balance it, or there is none.
_MOST_UNBALANCED_SHARE = 0.05


class SampleTask(Task[Candidate]):
    """Clear a period on a drawn sample, or with no draw on exactly its given outcomes."""

    period: Period
    options: Options
    draw: Draw | None = None
    required_mw: float | None = None
    # Whether every scenario must be balanced, as in the paper. Otherwise a few may pay the penalty.
    hard: bool = False
    # For a period taken out of a linked day: the schedule that its linked resources keep to.
    kept: Schedule | None = None

    @classmethod
    def again(
        cls, period: Period, options: Options, candidate: Candidate, kept: Schedule | None = None
    ) -> Self:
        """The task for an altered period, on the sample and the terms that gave a candidate."""
        return cls(
            period=period,
            options=options,
            draw=candidate.draw,
            required_mw=candidate.required_mw,
            hard=candidate.hard,
            kept=kept,
        )

    def run(self) -> Candidate:
        return self.clear(PeriodModel(self.period))

    def problem(self, lossless: PeriodModel) -> PeriodProblem:
        distribution, renewable_mw = self.period.distribution, lossless.offers.renewable_mw
        output_mw = distribution.sample(self.draw)
        # A strict policy can ask for more than the sample ever shows, and so than (12) allows.
        too_low = (self.required_mw or 0) > renewable_mw(output_mw).sum(axis=1).max()
        return PeriodProblem(
            lossless,
            output_mw=output_mw,
            required_mw=self.required_mw,
            cap_mw=renewable_mw(distribution.most_mw) if too_low else None,
            penalty=None if self.hard else self.period.imbalance_cost,
            kept=self.kept,
        )

    def clear(self, lossless: PeriodModel) -> Candidate:
        [candidate] = _clear(DayProblem([self.problem(lossless)]), [self])
        return candidate


class Candidates(Model):
    periods: tuple[Candidate, ...]


class LinkedDayTask(Task[Candidates]):
    """Clear every period of a day at once."""

    periods: tuple[SampleTask, ...]
    linked: tuple[Resource, ...]

    def problem(self) -> DayProblem:
        problems = [task.problem(PeriodModel(task.period)) for task in self.periods]
        return DayProblem(problems, self.linked)

    def run(self) -> Candidates:
        return Candidates(periods=_clear(self.problem(), self.periods))


def clear_samples(
    runner: Runner, stage: str, tasks: Sequence[SampleTask], linked: Sequence[Resource]
) -> list[Candidate]:
    """Side by side, or as one task if some resources link the periods."""
    if not linked:
        return runner.run(stage, tasks)
    [day] = runner.run(stage, [LinkedDayTask(periods=tasks, linked=linked)])
    return list(day.periods)


def _clear(day: DayProblem, tasks: Sequence[SampleTask]) -> list[Candidate]:
    def on_one_model(day: DayProblem) -> list[Candidate]:
        while True:
            found = _solve(day, tasks[0].options, [task.draw for task in tasks])
            periods = [
                replace(problem, penalty=None)
                if problem.penalty and candidate.unbalanced_share > _MOST_UNBALANCED_SHARE
                else problem
                for problem, candidate in zip(day.periods, found, strict=True)
            ]
            if all(map(is_, periods, day.periods)):
                return found
            day = replace(day, periods=periods)

    if tasks[0].period.network_model == "linear":
        return on_one_model(day)
    return clear_under_ac(day, on_one_model)


def _solve(day: DayProblem, options: Options, draws: Sequence[Draw | None]) -> list[Candidate]:
    one_way = OneWay(day, _engine(options)(day))
    try:
        relaxed, best = one_way.solve()
    except NoFeasibleScheduleError:
        if shortfalls := diagnose(day, one_way.directions):
            raise InfeasibleError(shortfalls) from None
        raise SolverError(f"{day.name} is infeasible by less than the solver can measure") from None
    if day.linked and not relaxed.link_prices:
        relaxed = FastSolver(day).solve()  # The certificate is the fast engine's, whichever clears.
    return candidates(day, relaxed, best, draws)


def _engine(options: Options) -> Engine:
    if options.engine == "fast":
        return FastSolver
    from feedermarket.dayahead import reference  # Pyomo is slow to import.

    return reference.engine(options.solver)
