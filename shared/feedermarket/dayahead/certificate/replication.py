"""The task that measures a schedule against the optimum on the same fresh scenarios.

A sample's optimum is on average no more than the true one, so the schedule's cost on a sample less
that optimum is on average no less than its true gap (Mak, Morton and Wood 1999). The sample problem
must be a relaxation: it takes the bracket's lower end, the units' own caps, and the same penalty.
Any lower bound on its optimum will do, so the solver stops once more work could change little.

On a linked day the links are priced instead of enforced. That is a relaxation too, and it splits by
period.
"""

from feedermarket.core.schema import Model
from feedermarket.dayahead import fast
from feedermarket.dayahead.engine import PeriodProblem
from feedermarket.dayahead.period import Period
from feedermarket.dayahead.period_model import PeriodModel
from feedermarket.dayahead.problem.limit_rows import Linearisation
from feedermarket.dayahead.problem.offers import LinkPrices
from feedermarket.dayahead.problem.schedule import Schedule
from feedermarket.dayahead.uncertainty.sampling import Draw
from feedermarket.execution.tasks import Task

# Each solver stops when the sample's own bounds leave open no more than its share of the measured
# gap. With cuts the upper bound is the one that lags, so that more can be left open.
_BY_PARTITIONS = fast.bounds_by_partitions, 0.25
_BY_CUTS = fast.bounds_by_cuts, 1 / 3
# Or when they leave open no more than this share of the cost.
_OPEN_SHARE_OF_COST = 1e-5


class Gaps(Model):
    gaps: tuple[float, ...]


class ReplicationTask(Task[Gaps]):
    period: Period
    schedule: Schedule
    linearisation: Linearisation | None
    required_mw: float
    link_prices: LinkPrices | None
    draws: tuple[Draw | None, ...]
    by_cuts: bool

    def run(self) -> Gaps:
        model = PeriodModel(
            self.period, self.linearisation, self.link_prices, lockstep=self.by_cuts
        )
        return Gaps(gaps=[self._gap(model, draw) * self.period.hours for draw in self.draws])

    def _gap(self, model: PeriodModel, draw: Draw | None) -> float:
        distribution = self.period.distribution
        relaxed = PeriodProblem(
            model,
            output_mw=distribution.sample(draw),
            required_mw=self.required_mw,
            cap_mw=model.offers.renewable_mw(distribution.most_mw),
        )
        balanced = model.balance(self.schedule, relaxed.output_mw)
        cost = balanced.expected_cost
        solver, open_share = _BY_CUTS if self.by_cuts else _BY_PARTITIONS
        for bounds in solver(relaxed, balanced):
            gap = cost - bounds.lower
            enough = max(open_share * gap, _OPEN_SHARE_OF_COST * abs(cost))
            if min(bounds.upper, cost) - bounds.lower <= enough:
                break
        return max(gap, 0.0)
