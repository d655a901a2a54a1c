"""Rows stamped by a local clock, which shows an hour twice in autumn and skips one in spring."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta, tzinfo
from itertools import groupby, pairwise
from typing import NamedTuple

from feedermarket.core.errors import InputError
from feedermarket.formats.iso.clock import HOUR, from_local
from feedermarket.formats.iso.quotes import Quote
from feedermarket.formats.iso.records import Record, read_each
from feedermarket.formats.tables.dates import is_repeated, is_skipped


class Stamped(NamedTuple):
    """A row's price, and its time as written: with an offset, or on the local clock."""

    record: Record
    time: datetime
    price: float
    currency: str
    # Of a time that the clocks show twice, if the row says which it is.
    is_second: bool | None = None


def instants(rows: Sequence[Stamped], zone: tzinfo) -> list[datetime]:
    """Each row's time in UTC. Of two with one time as the clocks go back, the first is earlier."""
    seen, resting_on_order = Counter[datetime](), dict[date, Stamped]()

    def instant(row: Stamped) -> datetime:
        if row.time.tzinfo:
            return row.time.astimezone(UTC)
        if not is_repeated(row.time, zone):
            return from_local(row.time, zone)
        if row.is_second is not None:
            return from_local(row.time, zone, row.is_second)
        resting_on_order.setdefault(row.time.date(), row)
        seen[row.time] += 1
        return from_local(row.time, zone, seen[row.time] > 1)

    found = read_each(rows, lambda row: [instant(row)], lambda row: row.record)
    by_day = defaultdict[date, list[datetime]](list)
    for row, time in zip(rows, found, strict=True):
        by_day[row.time.date()].append(time)
    for day, row in resting_on_order.items():
        is_copied = any(count > 2 for wall, count in seen.items() if wall.date() == day)
        if is_copied or by_day[day] != sorted(by_day[day]):
            raise row.record.fault(
                f"only the order of the rows tells the two {row.time:%H:%M} of {day} apart, and "
                "that day's rows are out of order or repeated; use the file as it was published, "
                "or give its times their offsets"
            )
    return found


def quotes_between(rows: Sequence[Stamped], ends: Sequence[datetime], zone: tzinfo) -> list[Quote]:
    """The quotes of rows that give an end, on the local clock, beside their start."""

    def quote(parts: tuple[Stamped, datetime, datetime]) -> list[Quote]:
        row, start, end = parts
        # At a clock change some write the end by the start's clock, and some by its own.
        lengths = [end.replace(tzinfo=None) - row.time.replace(tzinfo=None)]
        lengths += (end.replace(tzinfo=end.tzinfo or zone, fold=fold) - start for fold in (0, 1))
        length = min((length for length in lengths if length > timedelta()), default=timedelta())
        return [Quote(row.record.where, start, start + length, row.price, row.currency)]

    whole = zip(rows, instants(rows, zone), ends, strict=True)
    return read_each(whole, quote, lambda parts: parts[0].record)


def quotes_by_step(rows: Sequence[Stamped], zone: tzinfo, are_ends: bool = False) -> list[Quote]:
    """The quotes of rows that give one time each, so that the step between them is their length."""
    if are_ends and (step := _step_if_ends_keep_the_clock(rows, zone)):
        rows, are_ends = [row._replace(time=row.time - step) for row in rows], False
    times = instants(rows, zone)
    if len(distinct := sorted(set(times), reverse=are_ends)) == 1:
        message = "has a single time, which does not show how long its price holds"
        raise InputError(message, rows[0].record.sheet.source)
    lengths = _lengths(distinct)

    def quote(parts: tuple[Stamped, datetime]) -> list[Quote]:
        row, time = parts
        time = row.time if row.time.tzinfo else time  # An offset is a sign of the file's zone.
        start, end = sorted((time, time + lengths[time]))
        return [Quote(row.record.where, start, end, row.price, row.currency)]

    return read_each(zip(rows, times, strict=True), quote, lambda parts: parts[0].record)


def _step_if_ends_keep_the_clock(rows: Sequence[Stamped], zone: tzinfo) -> timedelta | None:
    """The usual step, if a clock change shows that ends are written by their starts' clock.

    The hour from 01:00 then ends at 02:00, although the clocks jump to 03:00 at that instant.
    """
    walls = Counter(row.time for row in rows if not row.time.tzinfo)
    if steps := Counter(later - earlier for earlier, later in pairwise(sorted(walls))):
        ((step, _),) = steps.most_common(1)
        for wall, count in walls.items():
            if is_skipped(wall, zone) or (
                count > 1 and is_repeated(wall - step, zone) and not is_repeated(wall, zone)
            ):
                return step
    return None


def _lengths(times: Sequence[datetime]) -> dict[datetime, timedelta]:
    """How far each time's price reaches towards the next: the shortest step, so no gap is filled.

    A longer step of up to an hour that lasts a day is the market's resolution at that time.
    """
    steps = [following - time for time, following in pairwise(times)]
    shortest = min(steps, key=abs, default=HOUR)
    lengths: list[timedelta] = []
    for step, run in groupby(steps):
        count = len(list(run))
        # The shortest day has 23 hourly times, and so 22 steps.
        lasts_a_day = abs(step) <= HOUR and count * abs(step) >= 22 * HOUR
        lengths += [step if lasts_a_day else shortest] * count
    return dict(zip(times, lengths + lengths[-1:], strict=True))
