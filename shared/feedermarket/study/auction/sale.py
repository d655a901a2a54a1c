"""The task behind the auction's experiments: one period, on one set of terms."""

from feedermarket.access.period import AuctionTask, ClearedPeriod
from feedermarket.core.errors import InfeasibleError, SolverError
from feedermarket.core.schema import Model
from feedermarket.execution.tasks import Task
from feedermarket.study.finding import SOLVED, status_of


class Sale(Model):
    status: str = SOLVED
    cleared: ClearedPeriod | None = None


class SaleTask(Task[Sale]):
    """An auction whose failure is a result."""

    auction: AuctionTask

    def run(self) -> Sale:
        try:
            return Sale(cleared=self.auction.run())
        except (InfeasibleError, SolverError) as error:
            return Sale(status=status_of(error))
