"""ERCOT's day-ahead settlement point prices (NP4-190-CD): CSV, JSON, or the yearly workbook."""

import logging
from collections.abc import Iterator

from feedermarket.core.errors import InputError, Problem
from feedermarket.core.schema import peek, peek_list
from feedermarket.formats.iso.clock import HOUR, hour_ending, hour_start
from feedermarket.formats.iso.content import Content
from feedermarket.formats.iso.options import PriceOptions
from feedermarket.formats.iso.quotes import Listing, Publisher, Quote
from feedermarket.formats.iso.records import Record, Sheet, listing
from feedermarket.formats.iso.zones import CENTRAL
from feedermarket.formats.tables.headers import Column, Columns

_FIELDS = "DeliveryDate", "HourEnding", "SettlementPoint", "SettlementPointPrice", "DSTFlag"
_DATE, _HOUR, _POINT, _PRICE, _REPEATED = _FIELDS
# The yearly history has another name for the flag.
_COLUMNS: Columns = [_DATE, _HOUR, _POINT, _PRICE, Column(_REPEATED, "Repeated Hour Flag")]

_log = logging.getLogger(__name__)


def _read(content: Content, options: PriceOptions) -> Listing | None:
    names = [str(peek(field, "name")).casefold() for field in peek_list(content.json, "fields")]
    if _PRICE.casefold() in names:
        sheet = _positional(content, names)
    elif content.has_columns(_PRICE):
        sheet = Sheet.of_table(content.table(_COLUMNS), [_PRICE], _DATE)
    else:
        return None
    return listing(sheet.records(), _quote, _POINT)


def _positional(content: Content, names: list[str]) -> Sheet:
    if missing := [name for name in _FIELDS if name.casefold() not in names]:
        raise InputError(f"has no field {', '.join(missing)}", content.source)
    if peek(peek(content.json, "_meta"), "totalPages") not in (None, 0, 1):
        _log.warning("%s: is only one page of ERCOT's reply", content.source)
    items = []
    for number, row in enumerate(peek_list(content.json, "data"), 1):
        if not isinstance(row, list) or len(row) != len(names):
            problem = Problem(f"record {number}", f"must be a list of {len(names)} values")
            raise InputError([problem], content.source)
        items.append({name: row[names.index(name.casefold())] for name in _FIELDS})
    return Sheet.of_json(content.source, items, _FIELDS)


def _quote(record: Record) -> Iterator[Quote]:
    day, ending = record.read(_DATE, record.sheet.dates.day), record.read(_HOUR, hour_ending)
    # The flag marks the second of the repeated hours, wherever its row stands.
    start = hour_start(day, ending, CENTRAL, second=record.flag(_REPEATED))
    yield Quote(record.where, start, start + HOUR, record.number(_PRICE))


PUBLISHER = Publisher("ERCOT", CENTRAL, _read)
