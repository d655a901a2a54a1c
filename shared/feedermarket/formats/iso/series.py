"""One location's prices over time, and their values in a market's periods."""

import logging
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from fractions import Fraction
from typing import NamedTuple, Self
from zoneinfo import ZoneInfo

import numpy as np

from feedermarket.core.errors import InputError, Problem
from feedermarket.core.horizon import Horizon, day_span, name_of
from feedermarket.formats.iso.clock import DAY, HOUR, MINUTE, YEARS, stamp
from feedermarket.formats.iso.writing import interval_csv
from feedermarket.formats.iso.zones import zones_of_days

_ASK = "give the zone with --timezone"

_log = logging.getLogger(__name__)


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
    # The clock by which days are counted. It is the plain `UTC` if nothing names or shows one.
    zone: tzinfo
    intervals: tuple[Interval, ...]
    # What was assumed in finding `zone`, for whoever cuts days by it.
    zone_note: str = ""
    # Where each sheet of a workbook begins. They need not follow on.
    sheet_starts: frozenset[datetime] = frozenset()

    @property
    def timezone(self) -> str | None:
        """The IANA name of `zone`, if it has one."""
        return name_of(self.zone)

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
            problems = list(map(self._missing, gaps))
            if start < self.start or end > self.end:
                held = f"the prices run from {self._span(self.start, self.end)}"
                problems[-1] = Problem(self.location, f"{problems[-1].message}; {held}")
            raise InputError(problems, self.source)
        return replace(self, intervals=self._within(start, end))

    def whole(self) -> Self:
        """The same series, or an error that names each gap in it."""
        gaps = self.gaps(self.start, self.end)
        if inside := [gap for gap in gaps if gap[1] not in self.sheet_starts]:
            raise InputError(map(self._missing, inside), self.source)
        for gap in gaps:
            _log.warning("%s: %s, between two sheets", self.source, self._missing(gap))
        return self

    def gaps(self, start: datetime, end: datetime) -> list[tuple[datetime, datetime]]:
        """The parts of a span that have no price."""
        found = self._within(start, end)
        opens = [start, *(interval.end for interval in found)]
        closes = [*(interval.start for interval in found), end]
        return [gap for gap in zip(opens, closes, strict=True) if gap[0] < gap[1]]

    def on(self, horizon: Horizon) -> tuple[float, ...]:
        """Each period's price: the mean of those that hold in it, weighted by time."""
        self.between(horizon.start, horizon.end)
        return tuple(
            self._mean(horizon.period_start(period), horizon.period_start(period + 1))
            for period in range(horizon.periods)
        )

    def day_span(self, day: date) -> tuple[datetime, datetime]:
        """When a local day begins and ends, in UTC."""
        start, end = day_span(day, self._for_day(day).zone)
        return start.astimezone(UTC), end.astimezone(UTC)

    def only(self, day: date) -> Self:
        """The prices of a local day, which must have them throughout."""
        local = self._for_day(day)
        return local.between(*day_span(day, local.zone))

    def local_day(self, day: date, period_minutes: int | None = None) -> Horizon:
        """A local day, by default in the shortest interval that it has."""
        local = self._for_day(day)
        return local._horizon(*day_span(day, local.zone), period_minutes)

    def first_whole_day(self, period_minutes: int | None = None) -> Horizon:
        """The first local day that has a price throughout.

        Times in UTC say nothing of the local clock, so there the day begins with the first price.
        """
        if zones := self._possible_zones():
            return self.local_day(self.start.astimezone(zones[0]).date(), period_minutes)
        if self.zone is UTC and (length := self.end - self.start) >= 23 * HOUR:
            end = self.end if length <= 25 * HOUR else self.start + DAY
            return self._horizon(self.start, end, period_minutes)
        for day in sorted({item.start.astimezone(self.zone).date() for item in self.intervals}):
            if not self.gaps(*day_span(day, self.zone)):
                return self.local_day(day, period_minutes)
        self.between(self.start, self.end)
        message = f"holds no whole day: the prices run from {self._span(self.start, self.end)}"
        raise InputError(message, self.source)

    def to_csv(self, *, labelled: bool = False) -> str:
        """The columns `start`, `minutes` and `price`, with every digit of the prices.

        `labelled` adds `timezone` and `currency`, as far as they are known.
        """
        rows = (
            (item.start, item.minutes, [np.format_float_positional(item.price + 0.0, trim="-")])
            for item in self.intervals
        )
        if not labelled:
            return interval_csv(["price"], rows)
        offset = "" if self.zone is UTC else self.start.astimezone(self.zone).isoformat()[-6:]
        return interval_csv(["price"], rows, self.timezone or offset, self.currency)

    def _possible_zones(self) -> list[ZoneInfo]:
        """Of prices that are in UTC but not for its days: the zones whose whole days they are."""
        if self.zone is not UTC or self.start.time() == self.end.time() == time():
            return []
        return zones_of_days(self.start, self.end)

    def _for_day(self, day: date) -> Self:
        """With the zone by which to cut a day. What that assumes is logged."""
        if day.year not in YEARS:
            raise InputError(f"has no prices for {day}", self.source)
        zone, note = self.zone, self.zone_note
        if zones := self._possible_zones():
            if len({day_span(day, own) for own in zones}) > 1:
                fault = f"has times in UTC, which do not show when {day} begins and ends; {_ASK}"
                raise InputError(fault, self.source)
            start, end = day_span(day, zones[0])
            # Only a clock change needs a zone with a name, which is a guess among those that agree.
            zone = zones[0] if start.tzinfo != end.tzinfo else start.tzinfo or UTC
            note = f"is taken to hold whole days, so {day} begins at {start.isoformat()}"
        if note:
            _log.warning(
                "%s: names no time zone, and %s; if that is wrong, %s", self.source, note, _ASK
            )
        return replace(self, zone=zone, zone_note="")

    def _missing(self, gap: tuple[datetime, datetime]) -> Problem:
        return Problem(self.location, f"no price from {self._span(*gap)}")

    def _horizon(self, start: datetime, end: datetime, period_minutes: int | None) -> Horizon:
        intervals = self.between(start, end).intervals
        minutes = period_minutes or min(interval.minutes for interval in intervals)
        periods, rest = divmod(end - start, minutes * MINUTE)
        if rest:
            message = f"periods of {minutes} minutes do not fill {self._span(start, end)}"
            raise InputError(message, self.source)
        fields = {"start": start.astimezone(self.zone), "period_minutes": minutes}
        labels = {"timezone": self.timezone, "currency": self.currency or None}
        return Horizon.parse(fields | labels | {"periods": periods}, self.source)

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
