"""ISO New England's hourly LMPs, as the CSV report or as the API's JSON."""

from collections.abc import Iterator

from feedermarket.core.schema import peek
from feedermarket.formats.iso.clock import HOUR, hour_ending, hour_start
from feedermarket.formats.iso.content import Content
from feedermarket.formats.iso.options import PriceOptions
from feedermarket.formats.iso.quotes import Listing, Publisher, Quote
from feedermarket.formats.iso.records import Record, Sheet, listing
from feedermarket.formats.iso.zones import EASTERN
from feedermarket.formats.tables.headers import Column

_PRICE, _NAME, _ID = "Locational Marginal Price", "Location Name", "Location ID"
_JSON = "BeginDate", "LmpTotal", "Location.$", "Location.@LocId"


def _read(content: Content, options: PriceOptions) -> Listing | None:
    if (report := peek(content.json, "HourlyLmps")) is not None:
        items = peek(report, "HourlyLmp") or []
        sheet = Sheet.of_json(content.source, [items] if isinstance(items, dict) else items, _JSON)
        return listing(sheet.records(), _quote_json, *_JSON[2:])
    if not content.has_columns(_PRICE):
        return None
    table = content.table(["Date", "Hour Ending", _NAME, _ID, _PRICE, Column("H", optional=True)])
    # The column headed H gives each row's type: comment, header, data or trailer.
    table.rows = [row for row in table.rows if table.text(row, "H").upper() not in ("C", "H", "T")]
    return listing(Sheet.of_table(table, [_PRICE], "Date").records(), _quote_row, _NAME, _ID)


def _quote_json(record: Record) -> Iterator[Quote]:
    start = record.read("BeginDate", record.sheet.dates.with_offset)
    yield Quote(record.where, start, start + HOUR, record.number("LmpTotal"))


def _quote_row(record: Record) -> Iterator[Quote]:
    day = record.read("Date", record.sheet.dates.day)
    # The repeated hour is 02X.
    ending = record.read("Hour Ending", lambda text: hour_ending(text.upper().removesuffix("X")))
    start = hour_start(day, ending, EASTERN, record.text("Hour Ending").upper().endswith("X"))
    yield Quote(record.where, start, start + HOUR, record.number(_PRICE))


PUBLISHER = Publisher("ISO-NE", EASTERN, _read)
