"""A run: the inputs that decide it, its state, and how it failed."""

from collections.abc import Iterable, Iterator
from typing import Literal, Self, cast

from feedermarket.access.auction import Auction
from feedermarket.api.auctions import AuctionInputs
from feedermarket.api.terms import CASE_SUPPLIED_LATER, DayAheadTerms
from feedermarket.core.errors import (
    FeedermarketError,
    InfeasibleError,
    InputError,
    Problem,
    Shortfall,
)
from feedermarket.core.horizon import Instant
from feedermarket.core.schema import CheckedModel, Fault, Model, exactly_one, unwritten
from feedermarket.core.series import Series
from feedermarket.dayahead.case import Case, Correlation
from feedermarket.dayahead.options import Options
from feedermarket.dayahead.resources import Resource
from feedermarket.dayahead.results import DayResult, Settlement
from feedermarket.dayahead.uncertainty.scenarios import Scenarios
from feedermarket.execution.tasks import Executor, OnProgress, Progress
from feedermarket.grid.feeder import Feeder
from feedermarket.grid.outages import Outage

Stage = Literal["clearing", "settlement"]
RunState = Literal["queued", "running", "succeeded", "failed", "cancelled"]

_MOST_CAUSES = 1000


class DayAheadInputs(Model):
    """Everything that decides a day-ahead run. `metered` is for a settlement."""

    terms: DayAheadTerms
    feeder: Feeder
    wholesale_price: Series
    forecast_correlation: Correlation
    resources: tuple[Resource, ...]
    options: Options
    scenarios: Scenarios | None = None
    history: Scenarios | None = None
    metered: Scenarios | None = None
    outages: tuple[Outage, ...] = unwritten(())
    price_floor: float | None = unwritten(None)
    price_cap: float | None = unwritten(None)

    def case(self) -> Case:
        later = {name: getattr(self, name) for name in CASE_SUPPLIED_LATER}
        return Case.parse(vars(self.terms) | later)

    def compute(
        self,
        cleared: Model | None = None,
        executor: Executor | None = None,
        on_progress: OnProgress | None = None,
    ) -> DayResult | Settlement:
        """The run's outcome. A settlement needs that of the clearing which it settles."""
        # Imported late, so that a client which only bids loads no solver.
        from feedermarket.dayahead.clearing import clear
        from feedermarket.dayahead.settlement.metered import settle

        case = self.case()
        if self.metered is None:
            return clear(
                case,
                self.options,
                scenarios=self.scenarios,
                history=self.history,
                executor=executor,
                on_progress=on_progress,
            )
        if not isinstance(cleared, DayResult):
            raise InputError("a settlement needs the result of its clearing")
        return settle(case, cleared, self.metered, executor=executor, on_progress=on_progress)


class RunInputs(CheckedModel):
    """Those of one kind of market."""

    day_ahead: DayAheadInputs | None = None
    auction: AuctionInputs | None = None

    @classmethod
    def cross_check(cls, data: object) -> Iterator[Fault]:
        return exactly_one(data, "day_ahead", "auction")

    @property
    def given(self) -> DayAheadInputs | AuctionInputs:
        return cast(DayAheadInputs | AuctionInputs, self.day_ahead or self.auction)

    def market(self) -> Case | Auction:
        """The case or the auction that they make up."""
        given = self.given
        return given.case() if isinstance(given, DayAheadInputs) else given.auction()


class RunFailure(Model):
    message: str
    problems: tuple[Problem, ...] = ()
    shortfalls: tuple[Shortfall, ...] = ()

    @classmethod
    def of(cls, error: FeedermarketError) -> Self:
        return cls(
            message=str(error),
            problems=error.problems if isinstance(error, InputError) else (),
            shortfalls=error.shortfalls if isinstance(error, InfeasibleError) else (),
        )

    def abridged(self) -> Self:
        """With no more causes than a run keeps."""
        causes = {name: getattr(self, name)[:_MOST_CAUSES] for name in ("problems", "shortfalls")}
        return self.model_copy(update=causes)

    def error(self, remarks: Iterable[str] = ()) -> FeedermarketError:
        """What the same work raises when it is done without the services."""
        if self.shortfalls:
            return InfeasibleError(self.shortfalls, remarks)
        return InputError(self.problems) if self.problems else FeedermarketError(self.message)


class Run(Model):
    """One computation of a market's clearing or settlement."""

    id: str
    market_id: str
    stage: Stage
    state: RunState
    create_time: Instant
    created_by: str
    versions: dict[str, str]
    progress: Progress | None = None
    failure: RunFailure | None = None
    published: bool = False
    waiting_for: str = ""
    seed: int | None = None
    trial: bool = unwritten(False)
    warnings: tuple[str, ...] = ()


class Workload(Model):
    """What there is to compute. `workers` is None if the service computes in its own process."""

    workers: int | None = None
    broker_fault: str
    running_runs: int
    queued_runs: int
    outstanding_tasks: int
