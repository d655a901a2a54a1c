"""Dates and times as publishers and spreadsheets write them. Faults are `ValueError`s."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import Self

from feedermarket.core.horizon import day_span
from feedermarket.formats.tables.dates import (
    Written,
    from_serial,
    hour_of_24,
    is_repeated,
    is_skipped,
    take_apart,
)

MINUTE, HOUR, DAY = timedelta(minutes=1), timedelta(hours=1), timedelta(days=1)
YEARS = range(1970, 2200)
# The usual orders of `Dates`: month/day/year, and day.month.year.
AMERICAN, EUROPEAN = {"/": False}, {".": True}

_A_DAY = re.compile(r"(1900-01-01|1 day,)( 0?0:00:00)?")
_HOUR_ENDING = re.compile(r"(\d\d?)(?::00(?::00)?)?\s*([AP]M)?", re.ASCII | re.IGNORECASE)


def stamp(instant: datetime) -> str:
    """RFC 3339, in UTC."""
    return f"{instant.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}"


def midnight(day: date, zone: tzinfo) -> datetime:
    """When a local day begins, in UTC."""
    return day_span(day, zone)[0].astimezone(UTC)


def split_range(text: str) -> list[str]:
    """The two ends of a span of time in one cell, or else the cell's one time."""
    return re.split(r"\s+[-\u2013]\s+|(?<=^\d\d:\d\d)[-\u2013](?=\d\d:\d\d$)", text, maxsplit=1)


@dataclass(frozen=True)
class Dates:
    """How one file orders day and month. `day_first` is None if none of its dates tells."""

    day_first: bool | None = None
    # What then holds: whether the publisher has the day first, by the mark between the numbers.
    # Another mark is a spreadsheet's, which may have taken the month for the day.
    usual: Mapping[str, bool] = field(default_factory=AMERICAN.copy)

    @classmethod
    def used_in(cls, cells: Iterable[str], usual: Mapping[str, bool] = AMERICAN) -> Self:
        dates = filter(
            None, (take_apart(part) for cell in set(cells) for part in split_range(cell))
        )
        pairs = {pair for written in dates if (pair := written.day_and_month)}
        orders = {first > 12 for first, second in pairs if (first > 12) != (second > 12)}
        return cls(all(orders) if orders else None, usual)

    def wall_time(self, text: str) -> datetime:
        """A date and any time after it, with an offset only if the text gives one."""
        try:
            moment = self._parse(" ".join(text.split()))
        except _AmbiguousDateError:
            raise
        except ValueError:
            moment = None
        if moment is None or moment.year not in YEARS:
            raise ValueError(f"must be a date or time, not {text!r:.40}" if text else "is blank")
        return moment

    def day(self, text: str) -> date:
        moment = self.wall_time(text)
        if moment.time() != time():
            raise ValueError(f"must be a date with no time of day, not {text!r:.40}")
        return moment.date()

    def utc(self, text: str) -> datetime:
        """A time from a column that is in UTC unless it says otherwise."""
        moment = self.wall_time(text)
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)

    def with_offset(self, text: str) -> datetime:
        """A time that must give its offset."""
        moment = self.wall_time(text)
        if moment.tzinfo is None:
            raise ValueError(f"{text!r:.40} needs an offset, as in 2026-07-01T04:00:00Z")
        return moment

    def _parse(self, text: str) -> datetime | None:
        if moment := from_serial(text):
            return moment
        if not (written := take_apart(text)):
            return None
        day, hour = self._day(written), hour_of_24(int(written.hour or 0), written.half)
        on_a_minute = (written.minute or not written.hour) and not int(written.second or 0)
        return (
            written.on(day, hour)
            if on_a_minute and (hour, int(written.minute or 0)) <= (24, 0)
            else None
        )

    def _day(self, written: Written) -> date:
        pair = written.day_and_month
        day_first = self.usual.get(written.mark) if self.day_first is None else self.day_first
        if pair and pair[0] != pair[1] and day_first is None:
            fault = f"{written.day_text!r} is ambiguous; write dates as YYYY-MM-DD"
            raise _AmbiguousDateError(fault)
        return written.day(bool(day_first))


class _AmbiguousDateError(ValueError):
    pass


def hour_ending(text: str) -> int:
    """An hour's number, from 1 to 24. A spreadsheet shows 24:00 as midnight, or as a day."""
    if _A_DAY.fullmatch(text):
        return 24
    match = _HOUR_ENDING.fullmatch(text)
    if not match or (hour := hour_of_24(int(match[1]), match[2])) > 24 or text in ("0", "00"):
        raise ValueError(f"must be an hour from 1 to 24, not {text!r:.40}")
    return hour or 24


def since_midnight(text: str, is_end: bool = False) -> timedelta:
    """A time of day, or an hour's number. As an end, midnight closes the day."""
    if text.isascii() and text.isdigit() and not (is_end and int(text) == 0):
        if (hour := int(text)) <= 23 + is_end:
            return hour * HOUR
    elif not text.isdigit():
        with suppress(ValueError):
            day = "2001-01-01"
            wall = Dates().wall_time(f"{day} {'24:00' if _A_DAY.fullmatch(text) else text}")
            if text and not wall.tzinfo:
                return wall - datetime.fromisoformat(day) or is_end * DAY
    hours = "1 to 24" if is_end else "0 to 23"
    raise ValueError(f"must be a time of day, or an hour from {hours}, not {text!r:.40}")


def from_local(wall: datetime, zone: tzinfo, second: bool = False) -> datetime:
    """A local time in UTC. `second` picks the later of a time that the clocks show twice."""
    if second and not is_repeated(wall, zone):
        raise ValueError(f"marks {wall:%Y-%m-%d %H:%M} as repeated, but the clocks do not go back")
    if is_skipped(wall, zone):
        raise ValueError(f"the clocks skip {wall:%Y-%m-%d %H:%M}")
    return wall.replace(tzinfo=zone, fold=int(second)).astimezone(UTC)


def hour_start(day: date, ending: int, zone: tzinfo, second: bool = False) -> datetime:
    """When the hour with this hour-ending number begins, in UTC."""
    wall = datetime.combine(day, time(ending - 1))
    # In spring one hour runs from 01:00 to 03:00, and may be numbered 2 or 3.
    return from_local(wall - HOUR if is_skipped(wall, zone) else wall, zone, second)
