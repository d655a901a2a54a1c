"""The times of a table's rows, as loggers and spreadsheets write them."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, tzinfo
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.core.errors import InputError
from feedermarket.formats.tables.dates import (
    Written,
    hour_of_24,
    is_repeated,
    spelled_out,
    take_apart,
)
from feedermarket.formats.tables.headers import Column, fold
from feedermarket.formats.tables.reading import Table

_DAY_FRACTION = re.compile(r"0[.,]\d+", re.ASCII)


def _time_column(name: str, *other_names: str) -> Column:
    marks = "", "_utc", " (utc)", "(utc)", " [utc]", "_local", " (local)"
    names = (own + mark for own in (name, *other_names) for mark in marks)
    return Column(*names, optional=True, may_repeat=True)


START = _time_column("start", "interval_start", "period_start", "start_time", "hour_beginning")
END = _time_column("end", "interval_end", "period_end", "end_time", "hour_ending")
TIME = _time_column("time", "timestamp", "time_stamp", "datetime", "date_time", "date/time")
CLOCK_COLUMNS = START, END, TIME, Column("hour", optional=True)
DATE = Column("date", "start_date", "delivery_date", optional=True, may_repeat=True)
TIME_COLUMNS = *CLOCK_COLUMNS, DATE
START_OR_END = "may mark each interval's start or its end; name it start or end"


class Times(NamedTuple):
    """A column of times, each with the day that any column `date` gives it."""

    column: int
    texts: list[str]
    # "start", "end", or empty if its name does not say.
    marks: str
    # UTC if its name says so.
    zone: tzinfo | None

    @classmethod
    def under(cls, table: Table, name: str) -> "Times":
        column = table.at[name]
        cells = [(table.text(row, "date"), row.cells[column]) for row in table.rows]
        joined = {pair: _joined(*pair) for pair in set(cells)}
        zone = UTC if "utc" in fold(table.header.cells[column]) else None
        return cls(column, [joined[c] for c in cells], name * (name in ("start", "end")), zone)


def _joined(day: str, clock: str) -> str:
    clock = "24:00" if clock == "1900-01-01" else spelled_out(clock)  # As a workbook stores it.
    if _DAY_FRACTION.fullmatch(clock):  # A spreadsheet's own form of a time of day.
        clock = "{}:{:02}".format(*divmod(round(float(clock.replace(",", ".")) * 24 * 60), 60))
    if not (day and clock) or take_apart(clock):
        return clock
    written = take_apart(spelled_out(day))
    return f"{written.day_text if written else day} {clock}"


def read_stamps(
    table: Table, texts: Sequence[str], column: int, days: Collection[date] = ()
) -> list[datetime]:
    """Each row's time, with its offset if it has one. 24:00 is the next day's 00:00.

    Where no row shows whether the day or the month comes first, the `days` expected may.
    """
    parts = {text: take_apart(text) for text in dict.fromkeys(texts)}
    # With points between its numbers, a date has the day first.
    doubtful = {
        text: written
        for text, written in parts.items()
        if written and written.mark != "." and len(set(written.day_and_month or ())) == 2
    }
    orders = _day_first(doubtful.values(), days)
    if doubtful and len(orders) != 1:
        text = next(iter(doubtful))
        message = f"{text.strip()!r} may have the day or the month first; write YYYY-MM-DD"
        table.report(table.rows[texts.index(text)], column, message)
        table.check()
    stamps = {}
    for text, written in parts.items():
        with suppress(ValueError):
            stamps[text] = _stamp(written, True in orders)
    for row, text in zip(table.rows, texts, strict=True):
        if text not in stamps:
            fault = f"must be a time such as 2026-07-01 13:00, not {text!r:.40}"
            table.report(row, column, fault if text else "is blank")
    table.check()
    return [stamps[text] for text in texts]


def _day_first(dates: Collection[Written], days: Collection[date]) -> set[bool]:
    """The orders that some date speaks for."""
    pairs = [pair for written in dates if (pair := written.day_and_month)]
    if orders := {first > 12 for first, second in pairs if max(first, second) > 12}:
        return orders
    expected = {(day.day, day.month) for day in days}
    return {
        first for first in (True, False) for p in pairs if (p if first else p[::-1]) in expected
    }


def spacings(stamps: Sequence[datetime]) -> Counter[timedelta]:
    """How often the clock moves by each length from one time to the next."""
    moments = sorted({stamp.replace(tzinfo=stamp.tzinfo or UTC) for stamp in set(stamps)})
    return Counter(later - earlier for earlier, later in pairwise(moments))


def intervals(
    table: Table, stamps: Sequence[datetime], zone: tzinfo | None, ending: bool
) -> tuple[Floats, float]:
    """When each row's interval starts in POSIX time, and the intervals' length in seconds."""
    if not (gaps := spacings(stamps)):
        raise InputError("has too few rows to forecast from", table.source)
    length = gaps.most_common(1)[0][0]
    if timedelta(hours=1) % length:
        raise InputError(f"has readings {length} apart; they must divide an hour", table.source)
    if zone is None and any(stamp.tzinfo is None for stamp in stamps):
        raise InputError("has times with no offset; give their zone with --timezone", table.source)
    lag = length if ending else timedelta()
    return np.array(starts_s(stamps, zone or UTC, lag)), length.total_seconds()


def starts_s(stamps: Sequence[datetime], zone: tzinfo, lag: timedelta) -> list[float]:
    """The POSIX time that is `lag` before each stamp of one series.

    Of two rows with one time on the night that the clocks go back, the first is the earlier,
    unless the rows run newest first.
    """
    order = -1 if stamps[0].replace(tzinfo=None) > stamps[-1].replace(tzinfo=None) else 1
    repeats, seen = Counter(stamps), set()
    start_s = []
    for stamp in stamps[::order]:
        shift, instant = lag, stamp
        if stamp.tzinfo is None:
            instant = stamp.replace(tzinfo=zone, fold=stamp in seen)
            # Some call the two hours that begin at 01:00 "ending 02:00", and some "ending 01:00".
            twice = repeats[stamp] > 1
            if twice and not is_repeated(stamp, zone) and is_repeated(stamp - shift, zone):
                shift, instant = timedelta(), (instant - shift).replace(fold=stamp in seen)
            seen.add(stamp)
        start_s.append(instant.timestamp() - shift.total_seconds())
    return start_s[::order]


def _stamp(written: Written | None, day_first: bool) -> datetime:
    if written is None:
        raise ValueError
    day = written.day(day_first or written.mark == ".")
    hour, minute, second = (
        int(part or 0) for part in (written.hour, written.minute, written.second)
    )
    # Some loggers write 0:30 AM and 13:00 PM.
    if written.half and hour <= 12:
        hour = hour_of_24(hour or 12, written.half)
    if not 1950 <= day.year <= 2200 or (hour, minute, second) > (24, 0, 0):
        raise ValueError
    return written.on(day, hour)
