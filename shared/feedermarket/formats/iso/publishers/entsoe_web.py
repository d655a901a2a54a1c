"""The tables that ENTSO-E's Transparency Platform exports, in their present and older shapes."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime, tzinfo
from functools import partial
from zoneinfo import ZoneInfo

from feedermarket.core.errors import InputError
from feedermarket.formats.iso.bidding_zones import EIC_CODES
from feedermarket.formats.iso.clock import Dates, split_range
from feedermarket.formats.iso.content import Content
from feedermarket.formats.iso.local_times import Stamped, quotes_between
from feedermarket.formats.iso.options import PriceOptions
from feedermarket.formats.iso.quotes import Listing, Location, Publisher, Quote
from feedermarket.formats.iso.records import Record, Sheet, has_price, priced, read_each
from feedermarket.formats.iso.zones import CENTRAL_EUROPEAN
from feedermarket.formats.tables.headers import Column

# The market time unit, on the clock that was chosen for the export.
_TIME = re.compile(r"MTU ?\((\w+)(/\w+)?\)", re.IGNORECASE)
_PRICE = re.compile(r"Day.?ahead.?Price\b.*", re.IGNORECASE)
_AREA = re.compile(r"BZN\|(.+)", re.IGNORECASE)
_CLOCKS: dict[str, tzinfo] = {
    "CET": CENTRAL_EUROPEAN,
    "EET": ZoneInfo("Europe/Athens"),
    "WET": ZoneInfo("Europe/Lisbon"),
    "UTC": UTC,
}
# Around a clock change a time may be marked as summer's or as winter's.
_SEASON = re.compile(r"\s*\([CEW]E(S?)T\)", re.IGNORECASE)
# A range in one cell is text to a spreadsheet, so it stays as ENTSO-E wrote it.
_DAY_FIRST = dict.fromkeys("./", True)


def _read(content: Content, options: PriceOptions) -> Listing | None:
    header = content.header(_TIME)
    time, price, area = (
        next(filter(None, map(own.fullmatch, header)), None) for own in (_TIME, _PRICE, _AREA)
    )
    if not (time and price):
        return None
    if (zone := _CLOCKS.get(time[1].upper())) is None:
        fault = f"is exported in {time[1]!r}; choose one of {', '.join(_CLOCKS)}"
        raise InputError(fault, content.source)
    optional = [Column(name, optional=True) for name in ("Area", "Sequence", "Currency")]
    table = content.table([time[0], price[0], *optional])
    sheet = Sheet.of_table(table, [price[0]])
    sheet.dates = Dates.used_in((table.text(row, time[0]) for row in table.rows), _DAY_FIRST)
    groups = defaultdict[Location, list[Record]](list)
    for record in sheet.records():
        groups[_location(record, area[1] if area else "")].append(record)
    quotes = partial(_quotes, time[0], price[0], zone)
    return {
        place: partial(quotes, records)
        for place, records in groups.items()
        if any(has_price(record, price[0]) for record in records)
    }


def _location(record: Record, area: str) -> Location:
    """A second auction is named as in the XML, such as DE-LU/2."""
    name = record.text("Area").rpartition("|")[2] or area
    sequence = re.search(r"\b\d+$", record.text("Sequence"))
    tail = f"/{sequence[0]}" if sequence and sequence[0] != "1" else ""
    return Location(name + tail, EIC_CODES[name] + tail if name in EIC_CODES else "", bool(tail))


def _quotes(time: str, price: str, zone: tzinfo, records: list[Record]) -> list[Quote]:
    sheet = records[0].sheet

    def span(text: str) -> list[datetime]:
        if len(ends := split_range(_SEASON.sub("", text))) != 2:
            raise ValueError(f"must be a start and an end, not {text!r:.60}")
        return list(map(sheet.dates.wall_time, ends))

    def stamped(record: Record) -> Iterator[tuple[Stamped, datetime]]:
        start, end = record.read(time, span)
        season = _SEASON.search(split_range(record.text(time))[0])
        is_second = not season[1] if season else None
        currency = record.currency("Currency")
        yield Stamped(record, start, record.price(price), currency, is_second), end

    # The older shape has a row with no price for the hour that spring skips.
    rows, ends = zip(*read_each(priced(records, price), stamped), strict=True)
    return [replace(quote, zone=zone) for quote in quotes_between(rows, ends, zone)]


PUBLISHER = Publisher("ENTSO-E web export", None, _read)
