"""The times of a meter's readings, as loggers and spreadsheets write them."""

from collections import Counter
from collections.abc import Sequence
from datetime import datetime, timedelta, tzinfo
from itertools import pairwise

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.core.errors import InputError
from feedermarket.formats.tables.dates import Written, hour_of_24, is_repeated, take_apart
from feedermarket.formats.tables.reading import Table


def read_stamps(table: Table, texts: Sequence[str], column: int) -> list[datetime]:
    """Each row's time, with its offset if it has one. 24:00 is the next day's 00:00."""
    parts = [take_apart(text) for text in texts]
    # With points between its numbers, a date has the day first.
    slashed = {
        index: pair
        for index, written in enumerate(parts)
        if written and written.mark != "." and (pair := written.day_and_month)
    }
    day_first = any(first > 12 for first, _ in slashed.values())
    if slashed and day_first == any(second > 12 for _, second in slashed.values()):
        index = min(slashed)
        message = f"{texts[index].strip()!r} may have the day or the month first; write YYYY-MM-DD"
        table.report(table.rows[index], column, message)
        table.check()
    stamps = []
    for row, text, written in zip(table.rows, texts, parts, strict=True):
        try:
            stamps.append(_stamp(written, day_first))
        except ValueError:
            table.report(row, column, f"must be a time such as 2026-07-01 13:00, not {text!r:.40}")
    table.check()
    return stamps


def intervals(
    table: Table, stamps: Sequence[datetime], zone: tzinfo | None, ending: bool
) -> tuple[Floats, float]:
    """When each row's interval starts in POSIX time, and the intervals' length in seconds.

    Of two rows with one time on the night that the clocks go back, the first is the earlier.
    """
    walls = sorted({stamp.replace(tzinfo=None) for stamp in stamps})
    gaps = Counter(later - earlier for earlier, later in pairwise(walls))
    if not gaps:
        raise InputError("has too few rows to forecast from", table.source)
    length = gaps.most_common(1)[0][0]
    if timedelta(hours=1) % length:
        raise InputError(f"has readings {length} apart; they must divide an hour", table.source)
    repeats, seen = Counter(stamps), set()
    start_s = []
    for stamp in stamps:
        shift, instant = length if ending else timedelta(), stamp
        if stamp.tzinfo is None:
            if zone is None:
                message = "has times with no offset; give their zone with --timezone"
                raise InputError(message, table.source)
            instant = stamp.replace(tzinfo=zone, fold=stamp in seen)
            # Some call the two hours that begin at 01:00 "ending 02:00", and some "ending 01:00".
            twice = repeats[stamp] > 1
            if twice and not is_repeated(stamp, zone) and is_repeated(stamp - shift, zone):
                shift, instant = timedelta(), (instant - shift).replace(fold=stamp in seen)
            seen.add(stamp)
        start_s.append(instant.timestamp() - shift.total_seconds())
    return np.array(start_s), length.total_seconds()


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
