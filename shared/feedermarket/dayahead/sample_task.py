"""The task that clears one period on a sample: a schedule, with ties broken, and its prices."""

from dataclasses import replace
from typing import Self

from feedermarket.core.errors import InfeasibleError, SolverError
from feedermarket.dayahead.ac.iteration import clear_under_ac
from feedermarket.dayahead.engine import Engine, NoFeasibleScheduleError, PeriodProblem
from feedermarket.dayahead.fast import FastEngine
from feedermarket.dayahead.options import Options
from feedermarket.dayahead.period import Period
from feedermarket.dayahead.period_model import PeriodModel
from feedermarket.dayahead.pricing.candidate import Candidate
from feedermarket.dayahead.pricing.diagnosis import diagnose
from feedermarket.dayahead.uncertainty.sampling import Draw
from feedermarket.execution.tasks import Task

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

    @classmethod
    def again(cls, period: Period, options: Options, candidate: Candidate) -> Self:
        """The task for an altered period, on the sample and the terms that gave a candidate."""
        return cls(
            period=period,
            options=options,
            draw=candidate.draw,
            required_mw=candidate.required_mw,
            hard=candidate.hard,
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
        )

    def clear(self, lossless: PeriodModel) -> Candidate:
        if self.period.network_model == "linear":
            return self._clear_linear(self.problem(lossless))
        return clear_under_ac(self.problem(lossless), self._clear_linear)

    def _clear_linear(self, problem: PeriodProblem) -> Candidate:
        candidate = self._candidate(problem)
        if candidate.unbalanced_share > _MOST_UNBALANCED_SHARE:
            return self._candidate(replace(problem, penalty=None))
        return candidate

    def _candidate(self, problem: PeriodProblem) -> Candidate:
        try:
            return Candidate.of(problem, _engine(self.options).solve(problem), self.draw)
        except NoFeasibleScheduleError:
            if shortfalls := diagnose(problem):
                raise InfeasibleError(shortfalls) from None
            raise SolverError(
                f"period {self.period.number} is infeasible by less than the solver can measure"
            ) from None


def _engine(options: Options) -> Engine:
    if options.engine == "fast":
        return FastEngine()
    from feedermarket.dayahead import reference  # Pyomo is slow to import.

    return reference.engine(options.solver)
