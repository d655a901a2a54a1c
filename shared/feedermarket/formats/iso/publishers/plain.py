"""The columns `start`, `minutes` and `price`, which `iso import` writes."""

from collections.abc import Iterator
from datetime import UTC, datetime
from functools import partial
from zoneinfo import ZoneInfo

from feedermarket.core.horizon import read_zone
from feedermarket.formats.iso.clock import EUROPEAN, MINUTE
from feedermarket.formats.iso.content import Content
from feedermarket.formats.iso.local_times import Stamped, instants
from feedermarket.formats.iso.options import PriceOptions
from feedermarket.formats.iso.quotes import Listing, Location, Publisher, Quote
from feedermarket.formats.iso.records import Record, Sheet, read_each
from feedermarket.formats.tables.headers import Column


def _read(content: Content, options: PriceOptions) -> Listing | None:
    if not content.has_columns("start", "minutes"):
        return None
    labels = [Column(name, optional=True) for name in ("timezone", "currency")]
    table = content.table(["start", "minutes", "price", *labels])
    sheet = Sheet.of_table(table, ["price"], "start", EUROPEAN)
    return {Location(""): partial(_quotes, sheet, options.timezone)} if sheet.rows else {}


def _quotes(sheet: Sheet, timezone: str | None) -> list[Quote]:
    def stamped(record: Record) -> Iterator[Stamped]:
        start = record.read("start", sheet.dates.wall_time if timezone else sheet.dates.with_offset)
        yield Stamped(record, start, record.number("price"), record.currency("currency"))

    def quote(pair: tuple[Stamped, datetime]) -> Iterator[Quote]:
        (record, written, price, currency, _), instant = pair
        if not (minutes := record.number("minutes")).is_integer() or minutes < 1:
            raise ValueError(f"minutes must be a whole number from 1, not {minutes:g}")
        start = written if written.tzinfo else instant  # An offset is a sign of the file's zone.
        # Beside an offset, a name such as CEST only spells it again.
        is_named = (name := record.text("timezone")) and not (name.isalpha() and start.utcoffset())
        zone = record.read("timezone", read_zone) if is_named else None
        yield Quote(record.where, start, start + minutes * MINUTE, price, currency, zone=zone)

    rows = read_each(sheet.records(), stamped)
    starts = instants(rows, ZoneInfo(timezone) if timezone else UTC)
    return read_each(zip(rows, starts, strict=True), quote, lambda pair: pair[0].record)


PUBLISHER = Publisher("start,minutes,price", None, _read)
