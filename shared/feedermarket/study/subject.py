"""What the experiments on one market share: its periods, its scenarios and the workers."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from feedermarket.access.aggregator import Aggregator
from feedermarket.access.auction import Auction
from feedermarket.core.horizon import at
from feedermarket.dayahead.case import Case, Utilization
from feedermarket.dayahead.clearing import day_periods
from feedermarket.dayahead.options import Options
from feedermarket.dayahead.pricing.sample_task import SampleTask
from feedermarket.dayahead.uncertainty.sampling import Draw, Period
from feedermarket.execution.tasks import Runner
from feedermarket.study.dayahead.point import Point, PointTask
from feedermarket.study.finding import NotApplicableError


@dataclass(frozen=True)
class DaySubject:
    case: Case
    # The period that the user asked for, counted from 1.
    chosen: int | None
    options: Options
    runner: Runner

    @property
    def terms(self) -> str:
        return (
            f"The {self.case.network_model} network model, on {self.samples:,} common scenarios "
            f"from seed {self.options.seed}."
        )

    @property
    def samples(self) -> int:
        return self.options.samples_for(self.case)

    @cached_property
    def periods(self) -> list[Period]:
        return day_periods(self.case, None, None)

    @property
    def in_scope(self) -> list[Period]:
        """The chosen period, or else all."""
        return [self.periods[self.chosen - 1]] if self.chosen else self.periods

    def renewable_period(self) -> Period:
        """The chosen period, or else the one with most renewable output."""
        if not self.case.renewables:
            raise NotApplicableError("the case has no renewables")
        period = max(self.in_scope, key=lambda p: (p.forecast_mw.sum(), p.most_mw.sum()))
        if not period.most_mw.any():
            raise NotApplicableError(f"the renewables produce nothing in period {period.number}")
        return period

    def uncertain_period(self) -> Period:
        if (period := self.renewable_period()).is_certain:
            raise NotApplicableError(f"renewable output is certain in period {period.number}")
        return period

    def draw(self, period: Period, batch: int = 0) -> Draw | None:
        """Batch 0 is the common sample, on which every point is cleared. Others are unseen."""
        if period.is_certain:
            return None
        return Draw(seed=(self.options.seed, batch), size=self.samples, stratified=True)

    def clear(self, stage: str, periods: Iterable[Period]) -> list[Point]:
        samples = (SampleTask(period=p, options=self.options, draw=self.draw(p)) for p in periods)
        return self.runner.run(stage, [PointTask(sample=sample) for sample in samples])

    @cached_property
    def as_given(self) -> list[Point]:
        """Every period, on the case's own terms."""
        return self.clear("the day", self.periods)


def altered(period: Period, **terms: object) -> Period:
    case = period.case.model_copy(update=terms)
    return Period(number=period.number, case=case)


def under_policy(period: Period, beta: float, epsilon: float) -> Period:
    return altered(period, utilization=Utilization(beta=beta, epsilon=epsilon))


def without_policy(period: Period) -> Period:
    return under_policy(period, beta=0.0, epsilon=1.0)


@dataclass(frozen=True)
class AuctionSubject:
    whole: Auction
    chosen: int | None
    runner: Runner

    @property
    def terms(self) -> str:
        return f"The {self.whole.network_model} network model, in period {self.number}."

    @cached_property
    def number(self) -> int:
        """The chosen period, or else the first in which households generate most."""

        def generated_kw(period: int) -> float:
            return sum(generation_kw(a, period) * len(a.buses) for a in self.whole.aggregators)

        return self.chosen or max(range(self.whole.periods), key=generated_kw) + 1

    @cached_property
    def auction(self) -> Auction:
        return self.whole.period(self.number - 1)

    def aggregators(self) -> tuple[Aggregator, ...]:
        if not self.auction.aggregators:
            raise NotApplicableError("the auction has no aggregators, whose households it varies")
        return self.auction.aggregators


def generation_kw(aggregator: Aggregator, period: int = 0) -> float:
    """Of all its households at one bus."""
    return sum(g.households * at(g.generation_kw or 0.0, period) for g in aggregator.all_groups())


def scaled(aggregator: Aggregator, *, generation: float, households: float = 1.0) -> Aggregator:
    """An aggregator of one period, with multiples of its generation and its households."""
    groups = tuple(
        group.model_copy(
            update={
                "households": households * group.households,
                "generation_kw": generation * at(group.generation_kw or 0.0),
            }
        )
        for group in aggregator.all_groups()
    )
    return aggregator.model_copy(update={"households": None, "groups": groups})
