"""One location's prices over time, and their values in a market's periods."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta, tzinfo
from fractions import Fraction
from typing import NamedTuple, Self

import numpy as np

from feedermarket.core.errors import InputError, Problem
from feedermarket.core.horizon import Horizon
from feedermarket.formats.iso.clock import DAY, HOUR, MINUTE, YEARS, midnight, stamp


class Interval(NamedTuple):
    """A price per MWh from `start` until `end`, both in UTC."""

    start: datetime
    end: datetime
    price: float

    @property
    def minutes(self) -> int:
        return (self.end - self.start) // MINUTE


@dataclass(frozen=True)
class PriceSeries:
    """Intervals in time order. They never overlap, but there may be gaps between them."""

    source: str
    publisher: str
    location: str
    # An ISO 4217 code; empty if the file names none.
    currency: str
    # The clock by which the publisher counts its days.
    zone: tzinfo
    intervals: tuple[Interval, ...]

    @property
    def start(self) -> datetime:
        return self.intervals[0].start

    @property
    def end(self) -> datetime:
        return self.intervals[-1].end

    def describe(self) -> str:
        name = f"{self.publisher} {self.location}" if self.location else "Prices"
        unit = f"in {self.currency}/MWh" if self.currency else "per MWh, in no stated currency"
        return f"{name}, {unit}"

    def between(self, start: datetime, end: datetime) -> Self:
        """The intervals that reach into a span, or an error that names each gap in it."""
        if gaps := self.gaps(start, end):
            where = self.location
            problems = [Problem(where, f"no price from {self._span(*gap)}") for gap in gaps]
            if start < self.start or end > self.end:
                held = f"the prices run from {self._span(self.start, self.end)}"
                problems[-1] = Problem(where, f"{problems[-1].message}; {held}")
            raise InputError(problems, self.source)
        return replace(self, intervals=self._within(start, end))

    def gaps(self, start: datetime, end: datetime) -> list[tuple[datetime, datetime]]:
        """The parts of a span that have no price."""
        found = self._within(start, end)
        opens = [start, *(interval.end for interval in found)]
        closes = [*(interval.start for interval in found), end]
        return [gap for gap in zip(opens, closes, strict=True) if gap[0] < gap[1]]

    def on(self, horizon: Horizon) -> tuple[float, ...]:
        """Each period's price: the mean of those that hold in it, weighted by time."""
        self.between(horizon.start, horizon.period_start(horizon.periods))
        return tuple(
            self._mean(horizon.period_start(period), horizon.period_start(period + 1))
            for period in range(horizon.periods)
        )

    def day_span(self, day: date) -> tuple[datetime, datetime]:
        """When one of the publisher's days begins and ends, in UTC."""
        if day.year not in YEARS:
            raise InputError(f"has no prices for {day}", self.source)
        return midnight(day, self.zone), midnight(day + DAY, self.zone)

    def local_day(self, day: date, period_minutes: int | None = None) -> Horizon:
        """One of the publisher's days, by default in the shortest interval that it has."""
        return self._horizon(*self.day_span(day), period_minutes)

    def first_whole_day(self, period_minutes: int | None = None) -> Horizon:
        """The first of the publisher's days that has a price throughout.

        Times in UTC say nothing of the local clock, so there the day begins with the first price.
        """
        if self.zone is UTC and (length := self.end - self.start) >= 23 * HOUR:
            end = self.end if length <= 25 * HOUR else self.start + DAY
            return self._horizon(self.start, end, period_minutes)
        for day in sorted({item.start.astimezone(self.zone).date() for item in self.intervals}):
            if not self.gaps(*self.day_span(day)):
                return self.local_day(day, period_minutes)
        self.between(self.start, self.end)
        message = f"holds no whole day: the prices run from {self._span(self.start, self.end)}"
        raise InputError(message, self.source)

    def to_csv(self) -> str:
        """The columns `start`, `minutes` and `price`, with every digit of the prices."""
        rows = (
            f"{stamp(item.start)},{item.minutes},"
            f"{np.format_float_positional(item.price + 0.0, trim='-')}\n"
            for item in self.intervals
        )
        return "start,minutes,price\n" + "".join(rows)

    def _horizon(self, start: datetime, end: datetime, period_minutes: int | None) -> Horizon:
        intervals = self.between(start, end).intervals
        minutes = period_minutes or min(interval.minutes for interval in intervals)
        periods, rest = divmod(end - start, minutes * MINUTE)
        if rest:
            message = f"periods of {minutes} minutes do not fill {self._span(start, end)}"
            raise InputError(message, self.source)
        fields = {"start": start.astimezone(self.zone), "period_minutes": minutes}
        return Horizon.parse(fields | {"periods": periods}, self.source)

    def _within(self, start: datetime, end: datetime) -> tuple[Interval, ...]:
        first = bisect_right(self.intervals, start, key=lambda interval: interval.end)
        last = bisect_left(self.intervals, end, key=lambda interval: interval.start)
        return self.intervals[first:last]

    def _mean(self, start: datetime, end: datetime) -> float:
        # Exact arithmetic, so that a period inside one interval has that very price.
        tick = timedelta.resolution
        total = sum(
            Fraction(item.price) * ((min(item.end, end) - max(item.start, start)) // tick)
            for item in self._within(start, end)
        )
        return float(total / ((end - start) // tick))

    def _span(self, start: datetime, end: datetime) -> str:
        local = f" ({start.astimezone(self.zone):%Y-%m-%d %H:%M %Z})"
        return f"{stamp(start)}{'' if self.zone is UTC else local} to {stamp(end)}"
