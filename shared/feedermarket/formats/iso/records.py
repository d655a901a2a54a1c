"""Named cells, whether from a table, JSON or XML, with their faults gathered."""

import logging
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cache, partial
from typing import Any, NamedTuple, Self, TypeVar, cast

from feedermarket.core.errors import InputError, Problem
from feedermarket.core.horizon import read_currency
from feedermarket.formats.iso.clock import AMERICAN, Dates
from feedermarket.formats.iso.markup import XmlElement
from feedermarket.formats.iso.quotes import Listing, Location, Quote
from feedermarket.formats.iso.units import currency_of, price_unit
from feedermarket.formats.tables.headers import fold
from feedermarket.formats.tables.numerals import Numerals
from feedermarket.formats.tables.reading import MAX_PROBLEMS, Row, Table

T = TypeVar("T")
R = TypeVar("R")

_FLAGS = dict.fromkeys(("y", "yes", "true", "1", "wahr", "vrai", "verdadero"), True)
_FLAGS |= dict.fromkeys(("n", "no", "false", "0", "falsch", "faux", "falso"), False)
_NO_FIGURE = "", "-", "\u2013", "\u2212", "n/a", "n/e", "null"
# How a last row begins that a spreadsheet's user has added.
_SUMMARIES = "total", "sum", "summe", "average", "mean", "mittelwert"
_PER_KWH = re.compile(r"\S{1,10} ?(/|per ) ?kWh", re.IGNORECASE)

_log = logging.getLogger(__name__)


@dataclass
class Sheet:
    source: str
    # Each field's position in a row. An optional one may be absent.
    at: Mapping[str, int]
    rows: list[Row]
    # What the number of a row counts.
    unit: str = "row"
    numerals: Numerals = field(default_factory=lambda: Numerals("."))
    dates: Dates = field(default_factory=Dates)
    # What the prices' heading names, or else what stands beside them; empty if neither is clear.
    currency: str = ""
    # What makes its prices per MWh.
    price_scale: int = 1

    @classmethod
    def of_table(
        cls,
        table: Table,
        prices: Sequence[str],
        dates: str = "",
        usual: Mapping[str, bool] = AMERICAN,
    ) -> Self:
        """A table, whose `prices` and `dates` columns show how it writes them."""
        table.check()
        if table.rows and fold(next(filter(None, table.rows[-1].cells))).rstrip(":") in _SUMMARIES:
            table.rows.pop()
        figures = (row.cells[table.at[name]] for row in table.rows for name in prices)
        numerals = Numerals.used_in(figures, table.comma_is_decimal)
        currency, scale = price_unit(_heading(table, prices[0]), table.source)
        return cls(
            table.source,
            table.at,
            table.rows,
            numerals=numerals,
            dates=Dates.used_in((table.text(row, dates) for row in table.rows), usual),
            currency=currency or currency_of(numerals.currency),
            price_scale=scale,
        )

    @classmethod
    def of_json(cls, source: str, items: Any, names: Sequence[str]) -> Self:
        """A list of objects. The name `a.b` stands for the key `b` of the object under `a`.

        The first name is that of the dates.
        """
        if not isinstance(items, list):
            raise InputError("has no list of prices", source)
        rows = [
            Row(number, [_json_text(item, name) for name in names])
            for number, item in enumerate(items, 1)
        ]
        dates = Dates.used_in(row.cells[0] for row in rows)
        return cls(source, {name: at for at, name in enumerate(names)}, rows, "record", dates=dates)

    @classmethod
    def of_xml(cls, source: str, elements: Iterable[XmlElement], names: Sequence[str]) -> Self:
        rows = [Row(item.line, [item.value(name) for name in names]) for item in elements]
        return cls(source, {name: at for at, name in enumerate(names)}, rows, "line")

    def records(self) -> Iterable["Record"]:
        return (Record(self, row) for row in self.rows)


class Record(NamedTuple):
    sheet: Sheet
    row: Row

    @property
    def where(self) -> str:
        return f"{self.sheet.unit} {self.row.number}"

    def text(self, name: str) -> str:
        return self.row.cells[self.sheet.at[name]] if name in self.sheet.at else ""

    def read(self, name: str, parse: Callable[[str], T]) -> T:
        """A cell's value. A `ValueError` from `parse` is blamed on the cell."""
        try:
            return parse(self.text(name))
        except ValueError as error:
            column = f"column {name}" if self.sheet.unit == "row" else name
            problem = Problem(f"{self.where}, {column}", str(error))
            raise InputError([problem], self.sheet.source) from None

    def fault(self, message: str) -> InputError:
        return InputError([Problem(self.where, message)], self.sheet.source)

    def number(self, name: str) -> float:
        return self.read(name, self.sheet.numerals.read)

    def price(self, name: str) -> float:
        """Per MWh, and in decimal arithmetic, so that 0.0123 per kWh is exactly 12.3."""
        return float(Decimal(repr(self.number(name))) * self.sheet.price_scale)

    def currency(self, name: str) -> str:
        """The one in a cell, or else the sheet's; empty if neither is clear."""
        text = self.text(name)
        with suppress(ValueError):
            return read_currency(text)
        return currency_of(text) or self.sheet.currency

    def flag(self, name: str) -> bool:
        return self.read(name, _flag)


Quoter = Callable[[Record], Iterable[Quote]]


def read_each(
    items: Iterable[T],
    read: Callable[[T], Iterable[R]],
    record: Callable[[T], Record] | None = None,
) -> list[R]:
    """All that is read from records, or every record's fault. `record` finds one in an item."""
    found: list[R] = []
    problems: list[Problem] = []
    for item in items:
        blamed = record(item) if record else cast(Record, item)
        try:
            found += read(item)
        except InputError as error:
            problems += error.problems
        except ValueError as error:
            problems.append(Problem(blamed.where, str(error)))
        if len(problems) >= MAX_PROBLEMS:
            break
    if problems:
        raise InputError(problems, blamed.sheet.source)
    return found


def by_location(
    records: Iterable[Record], name: str, code: str = ""
) -> dict[Location, list[Record]]:
    """Records by their field `code`, or by `name` however it is spelled if they have no id."""
    groups, folded = defaultdict[tuple[str, str], list[Record]](list), cache(fold)
    for record in records:
        own = record.text(code)
        groups[own, "" if own else folded(record.text(name))].append(record)
    # Totals, units and footnotes name no place. If one was a price, its gap will be named.
    return {
        Location(next(filter(None, (own.text(name) for own in group)), ""), key[0]): group
        for key, group in groups.items()
        if not set(key) <= set(_NO_FIGURE)
    }


def has_price(record: Record, name: str) -> bool:
    return record.text(name).casefold() not in _NO_FIGURE


def priced(records: Sequence[Record], name: str) -> list[Record]:
    """Without the rows that say that they have no price, as those of days yet to come do."""
    # One in the middle leaves a gap, which is named if it matters.
    if edge := next((own for own in (records[0], records[-1]) if not has_price(own, name)), None):
        source = edge.sheet.source
        _log.warning("%s: %s has no price, and is left out with any like it", source, edge.where)
    return [record for record in records if has_price(record, name)]


def listing(records: Iterable[Record], quote: Quoter, name: str, code: str = "") -> Listing:
    """The usual listing, in which each record is read by itself."""
    groups = by_location(records, name, code)
    return {place: partial(read_each, group, quote) for place, group in groups.items()}


def _heading(table: Table, price: str) -> str:
    """A column's name, and any unit under it."""
    at = table.at[price]
    heading = f"{table.header.cells[at]} {table.units.cells[at] if table.units else ''}"
    # Passed over as a remark, a column of units would leave prices per kWh to be read per MWh.
    if table.rows and not re.search("[km]wh", heading, re.IGNORECASE):
        for column in table.other_columns():
            if _PER_KWH.fullmatch(unit := table.rows[0].cells[column]):
                fault = f"says {unit}, but a price is per MWh unless its own heading says otherwise"
                table.report(table.header, column, fault)
        table.check()
    return heading


def _flag(text: str) -> bool:
    if text.casefold() not in _FLAGS:
        raise ValueError(f"must be true or false, or Y or N, not {text!r:.40}")
    return _FLAGS[text.casefold()]


def _json_text(item: Any, name: str) -> str:
    for key in name.split("."):
        item = item.get(key) if isinstance(item, dict) else None
    return "" if item is None else str(item).strip()
