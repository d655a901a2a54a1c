"""The tasks that clear a period so that the policy holds on the distribution, not just a sample."""

from bisect import bisect_left

import numpy as np

from feedermarket.core.arrays import Packed
from feedermarket.core.errors import InfeasibleError, advised
from feedermarket.core.schema import Model
from feedermarket.dayahead.options import Options
from feedermarket.dayahead.period import Period
from feedermarket.dayahead.period_model import PeriodModel
from feedermarket.dayahead.pricing.candidate import Candidate
from feedermarket.dayahead.sample_task import SampleTask
from feedermarket.dayahead.uncertainty.quantile import Quantile
from feedermarket.dayahead.uncertainty.sampling import Draw
from feedermarket.execution.tasks import Task
from feedermarket.numerics.tolerances import NEGLIGIBLE_MW

# The values of ε that are tried in turn, to tell the operator which one would do.
_EPSILONS = 0.0001, 0.001, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0
_TOTALS_TRIED = 30


class Compliant(Model):
    candidate: Candidate
    # The lower end of the requirement's bracket; the candidate has the upper end.
    least_required_mw: float
    violation_bound: float


class CompliantTask(Task[Compliant]):
    period: Period
    options: Options
    draw: Draw | None
    quantile_draw: Draw
    risk: float

    def run(self) -> Compliant:
        model, policy = PeriodModel(self.period), self.period.utilization
        epsilon = policy.epsilon
        quantile = Quantile(
            self.period.renewable_distribution, policy.beta, self.quantile_draw, self.risk
        )
        least_mw, required_mw = quantile.bracket_mw(epsilon)
        try:
            candidate = self._clear(model, required_mw)
        except InfeasibleError as error:
            if quantile.beta and (workable := self._workable_epsilon(model, quantile, epsilon)):
                advice = (
                    f"the policy cannot be certified with an `epsilon` of {epsilon:g}, but can "
                    f"with {workable:g}"
                )
                raise InfeasibleError(advised(error.shortfalls, advice)) from None
            raise
        scheduled_mw = candidate.schedule.energy_mw[model.offers.renewables].sum()
        return Compliant(
            candidate=candidate,
            least_required_mw=least_mw,
            violation_bound=min(epsilon, quantile.violation_bound(scheduled_mw)),
        )

    def _clear(self, model: PeriodModel, required_mw: float) -> Candidate:
        task = SampleTask(
            period=self.period, options=self.options, draw=self.draw, required_mw=required_mw
        )
        return task.clear(model)

    def _workable_epsilon(
        self, model: PeriodModel, quantile: Quantile, epsilon: float
    ) -> float | None:
        def works(other: float) -> bool:
            try:
                self._clear(model, quantile.bracket_mw(other)[1])
            except InfeasibleError:
                return False
            return True

        if epsilon == 1 or not works(1.0):
            return None
        looser = [other for other in _EPSILONS if other > epsilon]
        return looser[bisect_left(looser, True, hi=len(looser) - 1, key=works)]


class Bracket(Model):
    least_required_mw: float
    required_mw: float
    # Scheduled totals, rising, and for each a bound on the violation at it or above it.
    totals_mw: Packed
    violation_bounds: Packed

    def compliant(self, period: Period, candidate: Candidate) -> Compliant:
        is_renewable = [unit.counted_by_policy for unit in period.resources]
        scheduled_mw = candidate.schedule.energy_mw[is_renewable].sum()
        bounds = self.violation_bounds[self.totals_mw <= scheduled_mw + NEGLIGIBLE_MW]
        return Compliant(
            candidate=candidate,
            least_required_mw=self.least_required_mw,
            violation_bound=bounds.min(initial=period.utilization.epsilon),
        )


class BracketTask(Task[Bracket]):
    """The first half of a `CompliantTask`, for a period that is cleared with others."""

    period: Period
    quantile_draw: Draw
    risk: float

    def run(self) -> Bracket:
        policy, output = self.period.utilization, self.period.renewable_distribution
        quantile = Quantile(output, policy.beta, self.quantile_draw, self.risk)
        least_mw, required_mw = quantile.bracket_mw(policy.epsilon)
        totals_mw = np.linspace(required_mw, policy.beta * output.most_mw.sum(), _TOTALS_TRIED)
        return Bracket(
            least_required_mw=least_mw,
            required_mw=required_mw,
            totals_mw=totals_mw,
            violation_bounds=[quantile.violation_bound(total_mw) for total_mw in totals_mw],
        )
