"""A table of no known publisher's, read by the columns that the user names."""

import re
from collections.abc import Iterator
from datetime import UTC, date, datetime, time
from functools import partial
from zoneinfo import ZoneInfo

from feedermarket.formats.iso.clock import EUROPEAN, since_midnight, split_range
from feedermarket.formats.iso.content import Content
from feedermarket.formats.iso.local_times import Stamped, quotes_by_step
from feedermarket.formats.iso.options import PriceOptions
from feedermarket.formats.iso.quotes import Listing, Location, Publisher, Quote
from feedermarket.formats.iso.records import Record, Sheet, by_location, read_each

# A heading that says so, as `HourUTC` does and `UTC+1` does not.
IN_UTC = re.compile(r"(?:(?<![A-Za-z])(?i:utc|gmt)|UTC)(?![A-Za-z]| ?[-+−] ?\d)")


def _read(content: Content, options: PriceOptions) -> Listing | None:
    when, price = options.time_column or "", options.price_column or ""
    day, place = options.date_column, options.location_column
    if content.sheet and not content.has_columns(when):
        return None
    table = content.table([name for name in (when, price, day, place) if name], per="[Mk]Wh")
    sheet = Sheet.of_table(table, [price], day or when, usual=EUROPEAN)
    are_ends, is_in_utc = options.stamps == "end", IN_UTC.search(table.header.cells[table.at[when]])

    def wall_time(own_day: date | None, cell: str) -> datetime:
        text = split_range(cell)[-1 if are_ends else 0]
        if own_day is None:
            return sheet.dates.wall_time(text)
        return datetime.combine(own_day, time()) + since_midnight(text, are_ends)

    def stamped(record: Record) -> Iterator[Stamped]:
        own_day = record.read(day, sheet.dates.day) if day else None
        wall = record.read(when, partial(wall_time, own_day))
        if is_in_utc and not wall.tzinfo:
            wall = wall.replace(tzinfo=UTC)
        yield Stamped(record, wall, record.price(price), sheet.currency)

    def quotes(records: list[Record]) -> list[Quote]:
        rows = read_each(records, stamped)
        if not options.timezone and (local := [row for row in rows if not row.time.tzinfo]):
            raise local[0].record.fault("has a time with no offset; give its zone with --timezone")
        return quotes_by_step(rows, ZoneInfo(options.timezone or "UTC"), are_ends)

    records = list(sheet.records())
    groups = by_location(records, place) if place else {Location(""): records}
    return {place: partial(quotes, group) for place, group in groups.items() if group}


NAMED_COLUMNS = Publisher("Table", None, _read)
