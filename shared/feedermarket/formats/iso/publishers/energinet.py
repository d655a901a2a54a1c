"""Energinet's Elspotprices (hourly) and DayAheadPrices (quarter-hourly), as CSV or JSON."""

from collections.abc import Iterator
from datetime import timedelta
from functools import partial
from zoneinfo import ZoneInfo

from feedermarket.core.schema import peek, peek_list
from feedermarket.formats.iso.clock import HOUR, MINUTE
from feedermarket.formats.iso.content import Content
from feedermarket.formats.iso.options import PriceOptions
from feedermarket.formats.iso.quotes import Listing, Publisher, Quote
from feedermarket.formats.iso.records import Record, Sheet, by_location, priced, read_each

_DANISH = ZoneInfo("Europe/Copenhagen")
_AREA = "PriceArea"
# Each data set's column of starts, its columns of prices less their currency, and its interval.
_DATA_SETS = ("HourUTC", "SpotPrice", HOUR), ("TimeUTC", "DayAheadPrice", 15 * MINUTE)


def _read(content: Content, options: PriceOptions) -> Listing | None:
    data = content.json
    items = list(data if isinstance(data, list) else peek_list(data, "records"))

    def has(name: str) -> bool:
        return name in items[0] if items and peek(items[0], _AREA) else content.has_columns(name)

    for start, stem, length in _DATA_SETS:
        held = [currency for currency in ("EUR", "DKK") if has(stem + currency)]
        if not (held and has(_AREA)):
            continue
        currency = next((own for own in held if own == options.currency), held[0])
        price = stem + currency
        if items:
            sheet = Sheet.of_json(content.source, items, [start, _AREA, price])
        else:
            # Energinet writes the year first, so any other order is a spreadsheet's.
            sheet = Sheet.of_table(content.table([start, _AREA, price]), [price], start, usual={})
        quotes = partial(_quotes, start, length, price, currency)
        groups = by_location(sheet.records(), _AREA)
        return {place: partial(quotes, records) for place, records in groups.items()}
    return None


def _quotes(
    start: str, length: timedelta, price: str, currency: str, records: list[Record]
) -> list[Quote]:
    def quote(record: Record) -> Iterator[Quote]:
        time = record.read(start, record.sheet.dates.utc)
        yield Quote(record.where, time, time + length, record.number(price), currency)

    return read_each(priced(records, price), quote)


PUBLISHER = Publisher("Energinet", _DANISH, _read)
