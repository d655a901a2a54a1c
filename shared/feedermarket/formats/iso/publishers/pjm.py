"""PJM Data Miner 2's day-ahead hourly LMPs, as CSV or as the API's JSON."""

from collections.abc import Iterator

from feedermarket.core.errors import InputError
from feedermarket.core.schema import peek, peek_list
from feedermarket.formats.iso.clock import HOUR
from feedermarket.formats.iso.content import Content
from feedermarket.formats.iso.options import PriceOptions
from feedermarket.formats.iso.quotes import Listing, Publisher, Quote
from feedermarket.formats.iso.records import Record, Sheet, listing
from feedermarket.formats.iso.zones import EASTERN
from feedermarket.formats.tables.headers import Column

# Only the UTC column tells the two halves of the repeated hour apart.
_START, _PRICE = "datetime_beginning_utc", "total_lmp_da"
_LOCAL = "datetime_beginning_ept"
_OPTIONAL = "pnode_name", "pnode_id", "row_is_current", "version_nbr", _LOCAL


def _read(content: Content, options: PriceOptions) -> Listing | None:
    if content.has_columns(_PRICE) or content.has_columns(_START):
        table = content.table([_START, _PRICE, *(Column(n, optional=True) for n in _OPTIONAL)])
        sheet = Sheet.of_table(table, [_PRICE], _START)
        if not sheet.at.keys() & {"pnode_name", "pnode_id"}:
            raise InputError("has neither the column pnode_name nor pnode_id", content.source)
    else:
        data = content.json
        items = data if isinstance(data, list) else peek_list(data, "items")
        if peek(data, "totalRows") is None and not (items and peek(items[0], _START)):
            if errors := refusal(data):
                raise InputError(f"is an error reply, not prices: {errors}", content.source)
            return None
        sheet = Sheet.of_json(content.source, list(items), [_START, _PRICE, *_OPTIONAL])
    return listing(sheet.records(), _quote, "pnode_name", "pnode_id")


def refusal(data: object) -> str:
    """What an error reply says; empty for any other."""
    return "; ".join(
        ": ".join(str(part) for key in ("field", "message") if (part := peek(error, key)))
        or str(error)
        for error in peek_list(data, "errors")
    )[:500]


def _quote(record: Record) -> Iterator[Quote]:
    if record.text("row_is_current") and not record.flag("row_is_current"):
        return
    start = record.read(_START, record.sheet.dates.utc)
    if record.text(_LOCAL):
        local = record.read(_LOCAL, record.sheet.dates.wall_time)
        if local.time() != start.astimezone(EASTERN).time():
            raise ValueError("its UTC and Eastern times disagree; were day and month swapped?")
    version = record.number("version_nbr") if record.text("version_nbr") else 0
    yield Quote(record.where, start, start + HOUR, record.number(_PRICE), version=version)


PUBLISHER = Publisher("PJM", EASTERN, _read)
