"""The task that clears a period so that the policy holds on the distribution, not just a sample."""

from bisect import bisect_left

from feedermarket.core.errors import InfeasibleError, with_advice
from feedermarket.core.schema import Model
from feedermarket.dayahead.options import Options
from feedermarket.dayahead.period import Period
from feedermarket.dayahead.period_model import PeriodModel
from feedermarket.dayahead.pricing.candidate import Candidate
from feedermarket.dayahead.sample_task import SampleTask
from feedermarket.dayahead.uncertainty.quantile import Quantile
from feedermarket.dayahead.uncertainty.sampling import Draw
from feedermarket.execution.tasks import Task

# The values of ε that are tried in turn, to tell the operator which one would do.
_EPSILONS = 0.0001, 0.001, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0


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
        quantile = Quantile(self.period.distribution, policy.beta, self.quantile_draw, self.risk)
        least_mw, required_mw = quantile.bracket_mw(epsilon)
        try:
            candidate = self._clear(model, required_mw)
        except InfeasibleError as error:
            if quantile.beta and (workable := self._workable_epsilon(model, quantile, epsilon)):
                advice = f"ε = {epsilon:g} cannot be certified, but ε = {workable:g} can"
                raise with_advice(error, advice) from None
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
