"""NYISO's hourly LBMP files, zonal or by generator."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, date, datetime
from functools import partial

from feedermarket.core.errors import InputError, Problem
from feedermarket.formats.iso.clock import EASTERN, HOUR, from_local
from feedermarket.formats.iso.content import Content
from feedermarket.formats.iso.quotes import Listing, Publisher, Quote
from feedermarket.formats.iso.records import Record, Sheet, by_location, quote_all
from feedermarket.formats.tables.dates import is_repeated
from feedermarket.formats.tables.headers import Column

_TIME, _PRICE, _ZONE = "Time Stamp", "LBMP ($/MWHr)", "Time Zone"


def _read(content: Content) -> Listing | None:
    if not content.has_columns(_PRICE):
        return None
    optional = [Column(name, optional=True) for name in ("PTID", _ZONE)]
    sheet = Sheet.of_table(content.table([_TIME, "Name", _PRICE, *optional]), [_PRICE], _TIME)
    groups = by_location(sheet.records(), "Name", "PTID")
    return {place: partial(_quotes, records) for place, records in groups.items()}


def _quotes(records: list[Record]) -> list[Quote]:
    """Times are Eastern with no marker, so the order of the rows tells the repeated hour."""
    seen = defaultdict[date, list[datetime]](list)
    resting_on_order: dict[date, Record] = {}

    def quote(record: Record) -> Iterator[Quote]:
        wall = record.read(_TIME, record.sheet.dates.wall_time)
        if wall.minute:
            raise ValueError("is not on the hour; real-time five-minute files are not read")
        if wall.tzinfo:
            start = wall.astimezone(UTC)
        else:
            second = is_repeated(wall, EASTERN)
            if second and (marker := record.text(_ZONE).upper()) in ("EST", "EDT"):
                second = marker == "EST"
            elif second:
                second = wall in seen[wall.date()]
                resting_on_order.setdefault(wall.date(), record)
            seen[wall.date()].append(wall)
            start = from_local(wall, EASTERN, second)
        yield Quote(record.where, start, start + HOUR, record.number(_PRICE))

    quotes = quote_all(records, quote)
    for day, record in resting_on_order.items():
        walls = seen[day]
        if walls != sorted(walls) or sum(is_repeated(wall, EASTERN) for wall in walls) > 2:
            message = (
                f"only the order of the rows tells the two 01:00 hours of {day} apart, and that "
                "day's rows are out of order or repeated; use the file as NYISO published it"
            )
            raise InputError([Problem(record.where, message)], record.sheet.source)
    return quotes


PUBLISHER = Publisher("NYISO", EASTERN, _read)
