"""The task behind the day-ahead experiments: one period, on one set of terms."""

from feedermarket.core.arrays import Packed
from feedermarket.core.errors import InfeasibleError, SolverError
from feedermarket.core.schema import Model
from feedermarket.dayahead.period_model import PeriodModel
from feedermarket.dayahead.pricing.candidate import Candidate
from feedermarket.dayahead.pricing.ties import share_actions
from feedermarket.dayahead.sample_task import SampleTask
from feedermarket.execution.tasks import Task
from feedermarket.study.finding import SOLVED, status_of


class Cleared(Model):
    candidate: Candidate
    renewable_mw: float
    # By the period's actions, over the sample: the mean that is taken, and the most.
    mean_action_mw: Packed
    most_action_mw: Packed


class Point(Model):
    status: str = SOLVED
    cleared: Cleared | None = None


class PointTask(Task[Point]):
    """A sample problem whose failure is a result."""

    sample: SampleTask

    def run(self) -> Point:
        try:
            return Point(cleared=self._clear())
        except (InfeasibleError, SolverError) as error:
            return Point(status=status_of(error))

    def _clear(self) -> Cleared:
        period, candidate = self.sample.period, self.sample.run()
        model, schedule = PeriodModel(period, candidate.linearisation), candidate.schedule
        output_mw = period.distribution.sample(self.sample.draw)
        balanced = model.balance(schedule, output_mw, candidate.penalty)
        action_mw = share_actions(model, schedule, output_mw, balanced.action_mw)
        return Cleared(
            candidate=candidate,
            renewable_mw=schedule.energy_mw[model.offers.renewables].sum(),
            mean_action_mw=action_mw.mean(axis=0),
            most_action_mw=action_mw.max(axis=0),
        )
