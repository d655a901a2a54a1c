"""MISO's daily LMP reports: the date is in a title row, and each hour is a column."""

from collections.abc import Iterator
from datetime import date
from zoneinfo import ZoneInfo

from feedermarket.core.errors import InputError, Problem
from feedermarket.formats.iso.clock import HOUR, Dates, midnight
from feedermarket.formats.iso.content import Content
from feedermarket.formats.iso.options import PriceOptions
from feedermarket.formats.iso.quotes import Listing, Publisher, Quote
from feedermarket.formats.iso.records import Record, Sheet, listing
from feedermarket.formats.tables.reading import Row

# MISO keeps standard time all year.
_EST = ZoneInfo("EST")
_HOURS = [f"HE {ending}" for ending in range(1, 25)]


def _read(content: Content, options: PriceOptions) -> Listing | None:
    if not content.has_columns("Node", "HE 1"):
        return None
    table = content.table(["Node", "Value", *_HOURS])
    sheet = Sheet.of_table(table, _HOURS)
    day_start = midnight(_day(table.titles, content.source), _EST)

    def quote(record: Record) -> Iterator[Quote]:
        for hours, column in enumerate(_HOURS):
            start = day_start + hours * HOUR
            yield Quote(record.where, start, start + HOUR, record.number(column))

    # The other rows are the price's components.
    totals = (record for record in sheet.records() if record.text("Value").upper() == "LMP")
    return listing(totals, quote, "Node")


def _day(titles: list[Row], source: str) -> date:
    """The date nearest above the header. One further up may be the date of a printout."""
    for row in reversed(titles):
        if (cell := next(filter(None, row.cells)))[0].isdigit():
            try:
                return Dates.used_in([cell]).day(cell)
            except ValueError as error:
                raise InputError([Problem(f"row {row.number}", str(error))], source) from None
    raise InputError("has lost the title row that gives its date", source)


PUBLISHER = Publisher("MISO", _EST, _read)
