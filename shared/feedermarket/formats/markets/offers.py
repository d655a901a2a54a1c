"""Resources and bids for access from a table, as the plain data that JSON or YAML would give.

A row holds one price block. It applies to its `period`, or to every period if that is blank.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from feedermarket.core.errors import InputError, in_periods
from feedermarket.core.horizon import Horizon
from feedermarket.core.series import number_fields, series_fields
from feedermarket.dayahead.resources import KINDS
from feedermarket.formats.files import FilePath
from feedermarket.formats.iso.units import check_currency, currency_of
from feedermarket.formats.markets.connections import CONNECTION_COLUMNS, connection_in
from feedermarket.formats.tables.headers import Column, Columns, Quantity
from feedermarket.formats.tables.periods import PERIOD_COLUMNS, Periods, read_timing
from feedermarket.formats.tables.quantities import read_quantities
from feedermarket.formats.tables.reading import Row, Table, read_table
from feedermarket.formats.tables.units import PER_MWH, split_unit

T = TypeVar("T")

# Periods times blocks, over the whole table.
MAX_FIGURES = 20_000_000

_PERCENT = re.compile(r"\d+([.,]\d+)?\s*%")
_RESERVES = {
    f"{side}_{term}": (side, term)
    for side in ("reserve_increase", "reserve_decrease")
    for term in ("mw", "price", "capacity_price")
}
_WITH_BLOCKS = [kind for kind, record in KINDS.items() if "blocks" in record.model_fields]
# Each kind's own figures: those that hold for the whole day, and those that may vary.
_NUMBERS = number_fields(*KINDS.values())
_FIGURES = *sorted({"mw", "price", *_NUMBERS, *series_fields(*KINDS.values())}), *_RESERVES


def _figure_column(name: str) -> Column:
    if name == "mw":
        return Quantity(name, "quantity", "power", "energy", optional=True)
    if name.endswith(("price", "cost")):
        return Quantity(name, base=PER_MWH, optional=True)
    return Quantity(name, optional=True) if split_unit(name) else Column(name, optional=True)


_COLUMNS: Columns = [
    *("participant", "bus"),
    *(Column(name, optional=True) for name in ("id", "kind", "direction", "block")),
    *map(_figure_column, _FIGURES),
    *PERIOD_COLUMNS,
    *CONNECTION_COLUMNS,
]


def read_offers(path: FilePath, periods: Periods = None) -> dict[str, list[dict[str, Any]]]:
    """`{"resources": ...}`, or `{"bids": ...}` if the table has a column `direction`.

    Without `periods`, the horizon ends at the table's last period.
    """
    table = read_table(path, _COLUMNS)
    is_access = "direction" in table.at
    labels = (
        ("participant", "bus", "direction") if is_access else ("id", "participant", "bus", "kind")
    )
    for name in (*labels, "mw", "price") if is_access else labels:
        if name not in table.at:
            table.report(table.header, None, f"the header has no column {name!r}")
    for column in table.other_columns():
        # Passed over as a remark, a column `efficiency` of 90% would leave a store lossless.
        percents = any(_PERCENT.fullmatch(row.cells[column]) for row in table.rows)
        if percents or table.holds_figures(column):
            table.report(table.header, column, "holds figures, but is no field of a bid")
    table.check()
    keys = labels if is_access else labels[:1]
    table.require_rows(*keys)

    owners = [
        # Access on other phases of a bus is another bid.
        (
            *(_label(table, row, key) for key in keys),
            *(connection_in(table, row).values() if is_access else ()),
        )
        for row in table.rows
    ]
    blocks = [(own, table.text(row, "block")) for own, row in zip(owners, table.rows, strict=True)]
    timing = read_timing(table, periods, blocks, is_sparse=True)
    names = [name for name in ("block", *_FIGURES) if name in table.at]
    values = read_quantities(table, [table.at[name] for name in names], timing.hours, np.nan)
    table.check()
    _check_currency(table, periods.currency if isinstance(periods, Horizon) else None)
    groups = defaultdict[tuple[str, ...], list[_Line]](list)
    for index, numbers in enumerate(values.tolist()):
        figures = {name: x for name, x in zip(names, numbers, strict=True) if not np.isnan(x)}
        if timing.slot[index] >= 0:
            figures["period"] = timing.slot[index] + 1
        groups[owners[index]].append((table.rows[index], figures))
    offers = [_Offer(table, lines, timing.periods) for lines in groups.values()]
    if sum(offer.size for offer in offers) > MAX_FIGURES:
        raise InputError(f"has more than the limit of {MAX_FIGURES:,} block-periods", table.source)
    records = [offer.record(labels) for offer in offers]
    table.check()
    return {"bids" if is_access else "resources": records}


_Line = tuple[Row, dict[str, float]]


def _check_currency(table: Table, wanted: str | None) -> None:
    prices = {at: unit for at, (base, unit) in table.measures.items() if base == PER_MWH}
    marks = [unit.currency for unit in prices.values() if unit]
    for currency in filter(None, map(currency_of, (*marks, table.numerals([*prices]).currency))):
        check_currency(currency, wanted := wanted or currency, table.source)


def _label(table: Table, row: Row, name: str) -> str:
    return table.keyword(row, name) if name in ("kind", "direction") else table.text(row, name)


class _Offer:
    """The rows of one resource, or of one bid for access."""

    def __init__(self, table: Table, lines: Sequence[_Line], periods: int) -> None:
        self._table, self._lines, self._periods = table, lines, periods
        # Rows for every period are under 0.
        self._by_period = defaultdict[int, list[_Line]](list)
        for line in lines:
            self._by_period[int(line[1].get("period", 0))].append(line)
        depth = max(map(len, self._by_period.values()))
        self.size = depth * (periods if any(self._by_period) else 1)

    def record(self, labels: Sequence[str]) -> dict[str, Any]:
        record: dict[str, Any] = {}
        for name in labels:
            cells = [(row, _label(self._table, row, name)) for row, _ in self._lines]
            if (label := self._agreed(name, [cell for cell in cells if cell[1]])) is None:
                self._table.report(self._lines[0][0], self._table.at[name], "is blank")
            record[name] = label
        stated = [(row, connection_in(self._table, row)) for row, _ in self._lines]
        for name in (column.name for column in CONNECTION_COLUMNS):
            if value := self._agreed(
                name, [(row, own[name]) for row, own in stated if name in own]
            ):
                record[name] = value
        given = {name for _, figures in self._lines for name in figures}.intersection(_FIGURES)
        if "direction" in record or record["kind"] in _WITH_BLOCKS:
            record["blocks"] = self._blocks() if given & {"mw", "price"} else []
            given -= {"mw", "price"}
            if not (given or record["blocks"]):
                self._table.report(self._lines[0][0], None, "offers no mw at a price")
        for name in sorted(given):
            if name.startswith("ramp_"):
                self._check_whole_day(name)
            figure = self._figure(name, self._lines) if name in _NUMBERS else self._series(name)
            if name in _RESERVES:
                side, term = _RESERVES[name]
                record.setdefault(side, {})[term] = figure
            else:
                record[name] = figure
        return record

    def _check_whole_day(self, name: str) -> None:
        """A limit that only some later period's row gives was meant for that period alone."""
        given = [line for line in self._lines if name in line[1]]
        if all(figures.get("period", 1) > 1 for _, figures in given):
            message = "holds for the whole day; give it in period 1, or in a row with no period"
            self._table.report(given[0][0], self._table.at[name], message)

    def _agreed(self, name: str, cells: Sequence[tuple[Row, T]]) -> T | None:
        for row, value in cells[1:]:
            if value != cells[0][1]:
                self._table.report_difference(row, cells[0][0], self._table.at[name])
        return cells[0][1] if cells else None

    def _figure(self, name: str, lines: Sequence[_Line]) -> float | None:
        return self._agreed(name, [(row, x[name]) for row, x in lines if name in x])

    def _each_period(self, what: str, read: Callable[[Sequence[_Line]], T | None]) -> list[T]:
        """One value if every period shares it, and otherwise one for each."""
        own = {period: read(lines) for period, lines in self._by_period.items()}
        own = {period: value for period, value in own.items() if value is not None}
        periods = range(1, self._periods + 1) if any(own) else range(1)
        values = [own.get(period, own.get(0)) for period in periods]
        if missing := [p for p, value in zip(periods, values, strict=True) if p and value is None]:
            message = f"begins a bid that has no {what} in {in_periods(missing)}"
            self._table.report(self._lines[0][0], None, message)
        return [value for value in values if value is not None]

    def _series(self, name: str) -> float | list[float]:
        return _collapsed(self._each_period(name, lambda lines: self._figure(name, lines)))

    def _blocks(self) -> list[dict[str, float | list[float]]]:
        curves = self._each_period("mw and price", self._curve)
        depth = max(map(len, curves), default=0)
        # A period with fewer blocks gets empty ones at its last price.
        padded = [curve + [(0.0, curve[-1][1])] * (depth - len(curve)) for curve in curves]
        return [
            {"mw": _collapsed([mw for mw, _ in block]), "price": _collapsed([p for _, p in block])}
            for block in zip(*padded, strict=True)
        ]

    def _curve(self, lines: Sequence[_Line]) -> list[tuple[float, float]] | None:
        curve, first_rows = [], dict[object, int]()
        for row, figures in sorted(lines, key=lambda line: line[1].get("block", 0)):
            if len(absent := {"mw", "price"} - figures.keys()) == 1:
                name = absent.pop()
                self._table.report(row, self._table.at.get(name), f"a block needs its {name}")
            elif not absent:
                curve.append((figures["mw"], figures["price"]))
                # A row pasted twice would double the offer.
                key = figures.get("block", curve[-1])
                if (first := first_rows.setdefault(key, row.number)) != row.number:
                    self._table.report(row, None, f"repeats the block in row {first}")
        return curve or None


def _collapsed(figures: list[float]) -> float | list[float]:
    return figures[0] if len(set(figures)) == 1 else figures
