"""What the experiments on one day share: its periods, its scenarios and the workers."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from feedermarket.dayahead.case import Case, Utilization
from feedermarket.dayahead.options import Options
from feedermarket.dayahead.period import Period, day_periods
from feedermarket.dayahead.sample_task import SampleTask
from feedermarket.dayahead.uncertainty.sampling import Draw
from feedermarket.execution.tasks import Runner
from feedermarket.report.labels import Units, moment_label
from feedermarket.report.wording import NETWORK_MODELS
from feedermarket.study.dayahead.point import Point, PointTask
from feedermarket.study.finding import NotApplicableError


@dataclass(frozen=True)
class DaySubject:
    case: Case
    # The period that the user asked for, counted from 1.
    chosen: int | None
    options: Options
    runner: Runner

    @cached_property
    def units(self) -> Units:
        return Units.of(self.case)

    @property
    def terms(self) -> str:
        return (
            f"Cleared {NETWORK_MODELS[self.case.network_model]}, on {self.samples:,} common "
            f"scenarios from seed {self.options.seed}."
        )

    @property
    def samples(self) -> int:
        return self.options.samples_for(self.case)

    @cached_property
    def periods(self) -> list[Period]:
        return day_periods(self.case)

    @property
    def in_scope(self) -> list[Period]:
        """The chosen period, or else all."""
        return [self.periods[self.chosen - 1]] if self.chosen else self.periods

    def when(self, number: int) -> str:
        """To begin a summary of one period."""
        start = moment_label(self.case.period_start(number - 1), self.case.timezone)
        return f"Period {number} ({start})"

    def renewable_period(self) -> Period:
        """The chosen period, or else the one with most renewable output."""
        if not self.case.renewables:
            raise NotApplicableError("the case has no renewables")
        period = max(self.in_scope, key=_renewable_mw)
        if not period.renewable_distribution.most_mw.any():
            raise NotApplicableError(f"the renewables produce nothing in period {period.number}")
        return period

    def uncertain_period(self) -> Period:
        if (period := self.renewable_period()).distribution.is_certain:
            raise NotApplicableError(f"renewable output is certain in period {period.number}")
        return period

    def draw(self, period: Period, batch: int = 0) -> Draw | None:
        """Batch 0 is the common sample, on which every point is cleared. Others are unseen."""
        if period.distribution.is_certain:
            return None
        return Draw(seed=(self.options.seed, batch), size=self.samples, stratified=True)

    def clear(self, stage: str, periods: Iterable[Period]) -> list[Point]:
        samples = (SampleTask(period=p, options=self.options, draw=self.draw(p)) for p in periods)
        return self.runner.run(stage, [PointTask(sample=sample) for sample in samples])

    @cached_property
    def as_given(self) -> list[Point]:
        """Every period, on the case's own terms."""
        return self.clear("the day", self.periods)


def _renewable_mw(period: Period) -> tuple[float, float]:
    """The forecast, and to break a tie, the most."""
    law = period.renewable_distribution
    return law.mean_mw.sum(), law.most_mw.sum()


def under_policy(period: Period, beta: float, epsilon: float) -> Period:
    return period.altered(utilization=Utilization(beta=beta, epsilon=epsilon))


def without_policy(period: Period) -> Period:
    return under_policy(period, beta=0.0, epsilon=1.0)
