"""What the experiments on one auction share: its period and the workers."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from feedermarket.access.aggregator import Aggregator
from feedermarket.access.auction import Auction
from feedermarket.access.period import AuctionTask
from feedermarket.core.series import at
from feedermarket.execution.tasks import Runner
from feedermarket.report.labels import Units, moment_label
from feedermarket.report.wording import NETWORK_MODELS
from feedermarket.study.auction.sale import Sale, SaleTask
from feedermarket.study.finding import NotApplicableError


@dataclass(frozen=True)
class AuctionSubject:
    whole: Auction
    chosen: int | None
    runner: Runner
    # Of a synthetic history.
    seed: int = 0

    @cached_property
    def units(self) -> Units:
        return Units.of(self.whole)

    @property
    def terms(self) -> str:
        start = moment_label(self.auction.start, self.whole.timezone)
        model = NETWORK_MODELS[self.whole.network_model]
        return f"Cleared {model}, in period {self.number} ({start})."

    @cached_property
    def number(self) -> int:
        """The chosen period, or else the first in which households generate most."""

        def generated_kw(period: int) -> float:
            return sum(generation_kw(a, period) * len(a.buses) for a in self.whole.aggregators)

        return self.chosen or max(range(self.whole.periods), key=generated_kw) + 1

    @cached_property
    def auction(self) -> Auction:
        return self.whole.period(self.number - 1)

    def sell(self, stage: str, auctions: Iterable[Auction]) -> list[Sale]:
        """Clear some variations of its period."""
        if not (self.auction.bids or self.auction.aggregators):
            raise NotApplicableError("the auction has no bids")
        tasks = (AuctionTask(number=self.number, auction=own) for own in auctions)
        return self.runner.run(stage, [SaleTask(auction=task) for task in tasks])

    def aggregators(self) -> tuple[Aggregator, ...]:
        if not self.auction.aggregators:
            raise NotApplicableError("the auction has no aggregators, whose households it varies")
        return self.auction.aggregators


def generation_kw(aggregator: Aggregator, period: int) -> float:
    """Of all its households at one bus."""
    return sum(g.households * at(g.generation_kw or 0.0, period) for g in aggregator.all_groups())


def scaled(aggregator: Aggregator, *, generation: float, households: float = 1.0) -> Aggregator:
    """An aggregator of one period, with multiples of its generation and its households."""
    groups = tuple(
        group.model_copy(
            update={
                "households": households * group.households,
                "generation_kw": generation * at(group.generation_kw or 0.0, 0),
            }
        )
        for group in aggregator.all_groups()
    )
    return aggregator.model_copy(update={"households": None, "groups": groups})
