"""NYISO's hourly LBMP files, zonal or by generator."""

from collections.abc import Iterator
from functools import partial

from feedermarket.formats.iso.clock import HOUR
from feedermarket.formats.iso.content import Content
from feedermarket.formats.iso.local_times import Stamped, instants
from feedermarket.formats.iso.options import PriceOptions
from feedermarket.formats.iso.quotes import Listing, Publisher, Quote
from feedermarket.formats.iso.records import Record, Sheet, by_location, read_each
from feedermarket.formats.iso.zones import EASTERN
from feedermarket.formats.tables.headers import Column

_TIME, _PRICE, _ZONE = "Time Stamp", "LBMP ($/MWHr)", "Time Zone"


def _read(content: Content, options: PriceOptions) -> Listing | None:
    if not content.has_columns(_PRICE):
        return None
    optional = [Column(name, optional=True) for name in ("PTID", _ZONE)]
    sheet = Sheet.of_table(content.table([_TIME, "Name", _PRICE, *optional]), [_PRICE], _TIME)
    groups = by_location(sheet.records(), "Name", "PTID")
    return {place: partial(_quotes, records) for place, records in groups.items()}


def _quotes(records: list[Record]) -> list[Quote]:
    rows = read_each(records, _stamped)
    starts = zip(rows, instants(rows, EASTERN), strict=True)
    return [Quote(row.record.where, start, start + HOUR, row.price) for row, start in starts]


def _stamped(record: Record) -> Iterator[Stamped]:
    wall = record.read(_TIME, record.sheet.dates.wall_time)
    if wall.minute:
        raise ValueError("is not on the hour; real-time five-minute files are not read")
    is_second = {"EDT": False, "EST": True}.get(record.text(_ZONE).upper())
    yield Stamped(record, wall, record.number(_PRICE), "USD", is_second)


PUBLISHER = Publisher("NYISO", EASTERN, _read)
