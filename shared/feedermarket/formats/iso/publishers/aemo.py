"""AEMO's price and demand files for the National Electricity Market."""

from collections.abc import Iterator
from functools import partial
from zoneinfo import ZoneInfo

from feedermarket.formats.iso.content import Content
from feedermarket.formats.iso.local_times import Stamped, quotes_by_step
from feedermarket.formats.iso.options import PriceOptions
from feedermarket.formats.iso.quotes import Listing, Publisher, Quote
from feedermarket.formats.iso.records import Record, Sheet, by_location, read_each
from feedermarket.formats.tables.headers import Column

# Market time is UTC+10 all year and in every region, as Brisbane's is.
_MARKET_TIME = ZoneInfo("Australia/Brisbane")
_END, _PRICE, _REGION = "SETTLEMENTDATE", "RRP", "REGION"


def _read(content: Content, options: PriceOptions) -> Listing | None:
    if not content.has_columns(_END, _PRICE):
        return None
    table = content.table([_END, _PRICE, Column(_REGION, "REGIONID")])
    # AEMO writes the year first, so any other order is a spreadsheet's.
    groups = by_location(Sheet.of_table(table, [_PRICE], _END, usual={}).records(), _REGION)
    return {place: partial(_quotes, records) for place, records in groups.items()}


def _quotes(records: list[Record]) -> list[Quote]:
    # An interval was half an hour until October 2021, and is five minutes since.
    return quotes_by_step(read_each(records, _stamped), _MARKET_TIME, are_ends=True)


def _stamped(record: Record) -> Iterator[Stamped]:
    end = record.read(_END, record.sheet.dates.wall_time)
    yield Stamped(record, end, record.number(_PRICE), "AUD")


PUBLISHER = Publisher("AEMO", _MARKET_TIME, _read)
