"""The task that measures a schedule against the optimum on the same fresh scenarios.

A sample's optimum is on average no more than the true one, so the schedule's cost on a sample less
that optimum is on average no less than its true gap (Mak, Morton and Wood 1999). The sample problem
must be a relaxation: it takes the bracket's lower end, the units' own caps, and the same penalty.
Any lower bound on its optimum will do, so the solver stops once more work could change little.
"""

from feedermarket.core.schema import Model
from feedermarket.dayahead.fast import Solver
from feedermarket.dayahead.problem.engine import Correction, SampleProblem, Schedule
from feedermarket.dayahead.uncertainty.sampling import Draw, Period
from feedermarket.execution.tasks import Task

# Stop when the sample's own bounds leave open no more than this share of the measured gap,
# or than this share of the cost.
_OPEN_SHARE_OF_GAP = 0.25
_OPEN_SHARE_OF_COST = 1e-5


class Gaps(Model):
    gaps: tuple[float, ...]


class ReplicationTask(Task[Gaps]):
    period: Period
    schedule: Schedule
    correction: Correction | None
    required_mw: float
    draws: tuple[Draw, ...]

    def run(self) -> Gaps:
        solver = Solver(self.period.case, self.correction)
        return Gaps(gaps=[self._gap(solver, draw) * solver.book.hours for draw in self.draws])

    def _gap(self, solver: Solver, draw: Draw) -> float:
        case, output_mw = self.period.case, self.period.sample(draw)
        balanced = solver.balancer(case.imbalance_cost).balance(self.schedule, output_mw)
        cost = solver.book.schedule_cost(self.schedule) + float(balanced.cost.mean())
        relaxed = SampleProblem(case, output_mw, self.required_mw, self.period.most_mw)
        for bounds in solver.bounds(relaxed, case.imbalance_cost, start=balanced):
            gap = cost - bounds.lower
            enough = max(_OPEN_SHARE_OF_GAP * gap, _OPEN_SHARE_OF_COST * abs(cost))
            if min(bounds.upper, cost) - bounds.lower <= enough:
                break
        return max(gap, 0.0)
