"""The tasks that clear a period, or a linked day, on a sample."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from operator import is_
from typing import Self

from feedermarket.core.errors import InfeasibleError, SolverError
from feedermarket.core.schema import Model
from feedermarket.dayahead.ac.iteration import clear_under_ac
from feedermarket.dayahead.engine import (
    DayProblem,
    DaySolution,
    Engine,
    NoFeasibleScheduleError,
    PeriodProblem,
)
from feedermarket.dayahead.fast import FastSolver, takes_cuts
from feedermarket.dayahead.options import Options
from feedermarket.dayahead.period import Period
from feedermarket.dayahead.period_model import PeriodModel
from feedermarket.dayahead.pricing.candidate import Candidate, candidates, with_priced_links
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
        [candidate] = _Clearing(DayProblem([self.problem(lossless)]), [self]).run()
        return candidate


class Candidates(Model):
    periods: tuple[Candidate, ...]


class LinkedDayTask(Task[Candidates]):
    """Clear every period of a day at once."""

    periods: tuple[SampleTask, ...]
    linked: tuple[Resource, ...]
    for_certificate: bool = False

    def problem(self) -> DayProblem:
        problems = [task.problem(PeriodModel(task.period)) for task in self.periods]
        return DayProblem(problems, self.linked)

    def run(self) -> Candidates:
        clearing = _Clearing(self.problem(), self.periods)
        found = clearing.run()
        if self.for_certificate:
            found = with_priced_links(clearing.day, found, clearing.relaxation())
        return Candidates(periods=found)


def clear_samples(
    runner: Runner, stage: str, tasks: Sequence[SampleTask], linked: Sequence[Resource]
) -> list[Candidate]:
    """Side by side, or as one task if some resources link the periods."""
    if not linked:
        return runner.run(stage, tasks)
    [day] = runner.run(stage, [LinkedDayTask(periods=tasks, linked=linked)])
    return list(day.periods)


class _Clearing:
    """Clears some periods' samples as one problem, and remembers the last that it solved."""

    def __init__(self, day: DayProblem, tasks: Sequence[SampleTask]) -> None:
        self.day, self.draws = day, [task.draw for task in tasks]
        self.engine, self.decomposition = _engine(tasks[0].options), tasks[0].options.decomposition

    def run(self) -> list[Candidate]:
        if self.day.periods[0].model.period.network_model == "linear":
            return self._on_one_model(self.day)
        return clear_under_ac(self.day, self._on_one_model)

    def relaxation(self) -> DaySolution:
        """The tightest bound at hand on the last problem, with the prices of its links."""
        if self._relaxed.link_prices:
            return self._relaxed
        # The certificate is the fast engine's, whichever engine clears.
        return FastSolver(replace(self.day, with_cuts=True)).solve()

    def _on_one_model(self, day: DayProblem) -> list[Candidate]:
        while True:
            found = self._solve(day)
            periods = [
                replace(problem, penalty=None)
                if problem.penalty and candidate.unbalanced_share > _MOST_UNBALANCED_SHARE
                else problem
                for problem, candidate in zip(day.periods, found, strict=True)
            ]
            if all(map(is_, periods, day.periods)):
                return found
            day = replace(day, periods=periods)

    def _solve(self, day: DayProblem) -> list[Candidate]:
        self.day, one_way = day, OneWay(day, self.engine)
        try:
            self._relaxed, best = one_way.solve()
        except NoFeasibleScheduleError:
            if shortfalls := diagnose(one_way.day, one_way.directions):
                raise InfeasibleError(shortfalls) from None
            raise SolverError(
                f"{day.name} is infeasible by less than the solver can measure"
            ) from None
        return [
            own.model_copy(update={"by_cuts": takes_cuts(self.decomposition, own.scenario_prices)})
            for own in candidates(day, best, self.draws)
        ]


def _engine(options: Options) -> Engine:
    if options.engine == "fast":
        return partial(FastSolver, decomposition=options.decomposition)
    from feedermarket.dayahead import reference  # Pyomo is slow to import.

    return reference.engine(options.solver)
