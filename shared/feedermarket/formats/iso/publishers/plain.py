"""The columns `start`, `minutes` and `price`, which `iso import` writes."""

from collections.abc import Iterator
from functools import partial

from feedermarket.formats.iso.clock import MINUTE
from feedermarket.formats.iso.content import Content
from feedermarket.formats.iso.quotes import Listing, Location, Publisher, Quote
from feedermarket.formats.iso.records import Record, Sheet, quote_all
from feedermarket.formats.tables.headers import Column


def _read(content: Content) -> Listing | None:
    if not content.has_columns("start", "minutes"):
        return None
    table = content.table(["start", "minutes", "price", Column("currency", optional=True)])
    sheet = Sheet.of_table(table, ["price"], "start")
    return {Location(""): partial(quote_all, list(sheet.records()), _quote)} if sheet.rows else {}


def _quote(record: Record) -> Iterator[Quote]:
    start, minutes = record.read("start", record.sheet.dates.with_offset), record.number("minutes")
    if not minutes.is_integer() or minutes < 1:
        raise ValueError(f"minutes must be a whole number from 1, not {minutes:g}")
    price, currency = record.number("price"), record.text("currency").upper()
    yield Quote(record.where, start, start + minutes * MINUTE, price, currency)


PUBLISHER = Publisher("start,minutes,price", None, _read)
