"""The one reader of tables as people save them.

`read_table` takes CSV or xlsx to rows of text, and `Table` works from such rows.
"""

import csv
import io
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.core.errors import InputError, Problem, listed
from feedermarket.formats.files import MB, FilePath, decode, plain_text, read_bytes
from feedermarket.formats.tables.dates import take_apart
from feedermarket.formats.tables.headers import Columns, Wanted, fold, keyword
from feedermarket.formats.tables.numerals import Numerals, is_figure
from feedermarket.formats.tables.units import Unit, read_unit
from feedermarket.formats.tables.workbooks import Uncomputed, Workbook, is_workbook

MAX_TABLE_BYTES = 128 * MB
MAX_ROWS = 3_000_000
# The header must lie within this many rows of the top, blank ones aside.
MAX_TITLE_ROWS = 50
# Past this a file is the wrong file, and listing more only delays saying so.
MAX_PROBLEMS = 1000

SEPARATORS = ",;\t|"
_SHEET_PATH = re.compile(r"(.*\.xls[xm])#(.+)", re.IGNORECASE)
_TOTALS = {"total", "totals", "grand total", "sum", "summe", "gesamt", "totale", "totaal", "suma"}
_UNCOMPUTED = "is a formula with no saved value; open the workbook and save it again"


class Row(NamedTuple):
    """The cells of a row that is not blank, numbered from 1 as a spreadsheet shows it."""

    number: int
    cells: list[str]


@dataclass
class Table:
    """The rows under a header. Faults gather in `problems` until `check` raises them together."""

    source: str
    header: Row
    rows: list[Row]
    # The position of each required column, in the order asked for.
    columns: list[int]
    # The position of each column that was asked for and is there, by its first name.
    at: dict[str, int] = field(default_factory=dict)
    # The rows above the header, and the row of units under it.
    titles: list[Row] = field(default_factory=list)
    units: Row | None = None
    # Semicolons part the cells where the comma is the decimal mark.
    comma_is_decimal: bool = False
    problems: list[Problem] = field(default_factory=list)
    # For each column of quantities, the unit that it is wanted in, and any that its header gives.
    measures: dict[int, tuple[str, Unit | None]] = field(default_factory=dict)

    def other_columns(self) -> list[int]:
        """The named columns that were not asked for."""
        asked = {*self.columns, *self.at.values(), *self.measures}
        return [at for at, name in enumerate(self.header.cells) if name and at not in asked]

    def holds_figures(self, column: int) -> bool:
        return any(is_figure(row.cells[column]) for row in self.rows)

    def text(self, row: Row, name: str) -> str:
        """A row's cell in a column that was asked for; empty if the table has no such column."""
        return row.cells[self.at[name]] if name in self.at else ""

    def keyword(self, row: Row, name: str) -> str:
        """A cell that names a choice, as files spell it: `Fixed load` gives `fixed_load`."""
        return keyword(self.text(row, name))

    def numerals(self, columns: Sequence[int]) -> Numerals:
        """How some columns write their numbers."""
        cells = (row.cells[column] for row in self.rows for column in columns)
        return Numerals.used_in(cells, self.comma_is_decimal)

    def numbers(self, columns: Sequence[int], blank: float | None = None) -> Floats:
        """Rows by `columns`. A cell that is no number is reported, and comes back as NaN.

        An empty cell is one such, unless `blank` gives it a value.
        """
        numerals = self.numerals(columns)
        values = np.full((len(self.rows), len(columns)), np.nan)
        for index, row in enumerate(self.rows):
            for place, column in enumerate(columns):
                cell = row.cells[column]
                try:
                    values[index, place] = numerals.read(cell) if cell or blank is None else blank
                except ValueError as error:
                    message = _UNCOMPUTED if isinstance(cell, Uncomputed) else str(error)
                    self.report(row, column, message)
        return values

    def drop_totals(self) -> None:
        """Leave out a last row of sums. They are checked, since Total may be a participant."""
        *rows, last = [row.cells for row in self.rows] or [[]]
        words = [fold(cell).rstrip(":") for cell in last if cell and not is_figure(cell)]
        columns = [place for place, cell in enumerate(last) if is_figure(cell)]
        if not (rows and columns and len(words) == 1 and words[0] in _TOTALS):
            return
        read = self.numerals(columns).read
        with suppress(ValueError):
            sums = [sum(read(row[at]) for row in rows if is_figure(row[at])) for at in columns]
            if np.allclose(sums, [read(last[at]) for at in columns], rtol=1e-3):
                self.rows.pop()

    def report_other_figures(self, message: str) -> None:
        """A column that was not asked for may hold remarks. Figures there were meant to count."""
        for column in filter(self.holds_figures, self.other_columns()):
            self.report(self.header, column, message)

    def require_rows(self, *filled: str) -> None:
        """Refuse a table with no rows, or with a blank in one of some columns."""
        if not self.rows:
            self.problems.append(Problem("", "has no rows under its header"))
        for row in self.rows:
            for name in filled:
                if not self.text(row, name):
                    self.report(row, self.at[name], "is blank")
        self.check()

    def report(self, row: Row, column: int | None, message: str) -> None:
        name = "" if column is None else f", column {self.header.cells[column]}"
        problem = Problem(f"row {row.number}{name}", message)
        if problem not in self.problems:
            self.problems.append(problem)
        if len(self.problems) >= MAX_PROBLEMS:
            self.check()

    def report_difference(self, row: Row, earlier: Row, column: int, why: str = "") -> None:
        """Two rows that must agree in a column do not. Both cells are shown."""
        own, other = (repr(each.cells[column][:60]) for each in (row, earlier))
        self.report(row, column, f"differs from row {earlier.number}{why}: {own}, not {other}")

    def check(self) -> None:
        if self.problems:
            raise InputError(self.problems, self.source)


def is_table(path: FilePath) -> bool:
    """Whether a file's name says that it is a table, where JSON or YAML would also do."""
    suffix = Path(split_sheet(path)[0]).suffix.lower()
    return suffix in (".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods")


def read_table(path: FilePath, columns: Columns, *, units: Collection[str] = ()) -> Table:
    """The table under the first row that names `columns`, in any order and letter case.

    Of a workbook, the one sheet that has the columns is read, or the one named as
    `book.xlsx#Sheet`. A first row with no figure and one of `units` is the row of units.
    """
    file, sheet = split_sheet(path)
    data = read_bytes(file, MAX_TABLE_BYTES)
    return parse_table(data, str(file), columns, units=units, sheet=sheet)


def parse_table(
    data: bytes | Workbook,
    source: str,
    columns: Columns,
    *,
    units: Collection[str] = (),
    sheet: str = "",
) -> Table:
    """`read_table` for bytes in hand, or an open workbook. `source` names them in errors."""
    wanted = Wanted(columns)
    if isinstance(data, Workbook) or is_workbook(data):
        book = data if isinstance(data, Workbook) else Workbook(data, source)
        sheet = _choose_sheet(book, sheet, wanted, source)
        rows = map(Row._make, book.rows(sheet))
        return _tabulate(rows, wanted, units, f"{source}#{sheet}")
    text = plain_text(decode(data, source, expected=wanted.required))

    def header_fit(separator: str) -> tuple[int, int]:
        best = 0, 0
        with suppress(InputError):  # The right separator meets the fault again below.
            for row in islice(csv_rows(text[:MB], separator, source), MAX_TITLE_ROWS):
                best = max(best, wanted.fit(row.cells))
        return best

    separator = max(SEPARATORS, key=header_fit)
    table = _tabulate(csv_rows(text, separator, source), wanted, units, source)
    table.comma_is_decimal = separator == ";"
    return table


def csv_rows(text: str, separator: str, source: str) -> Iterator[Row]:
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = 0
    try:
        for number, cells in enumerate(reader, 1):
            if number > MAX_ROWS:
                raise InputError(f"has more than the limit of {MAX_ROWS:,} rows", source)
            if any(cells := [cell.strip() for cell in cells]):
                yield Row(number, cells)
    except csv.Error as error:
        message = f"is not valid CSV ({error}); is a quotation mark left open?"
        raise InputError([Problem(f"row {number + 1}", message)], source) from None


def split_sheet(path: FilePath) -> tuple[FilePath, str]:
    named = _SHEET_PATH.fullmatch(str(path))
    return (named[1], named[2]) if named else (path, "")


def _choose_sheet(book: Workbook, asked: str, wanted: Wanted, source: str) -> str:
    if asked:
        return book.sheets(asked)[0]
    fits = {
        name: max(
            (wanted.fit(cells) for _, cells in book.rows(name, MAX_TITLE_ROWS)), default=(0, 0)
        )
        for name in book.sheets()
    }
    # Where every column is optional, one word on a sheet of notes does not make it a rival.
    least = len(wanted.required), 2 if max(fits.values())[1] > 1 else 1
    whole = [name for name, fit in fits.items() if fit >= least]
    if len(whole) > 1:
        example = f"{Path(source).name}#{whole[0]}"
        message = f"has such a table in the sheets {', '.join(whole)}; name one, as in {example}"
        raise InputError(message, source)
    return max(fits, key=fits.__getitem__)


def _tabulate(rows: Iterator[Row], wanted: Wanted, units: Collection[str], source: str) -> Table:
    top = list(islice(rows, MAX_TITLE_ROWS))
    table = _head(top, wanted, units, source)
    heads = [row.cells for row in (table.header, table.units) if row]
    width = len(table.header.cells)
    for row in (*top[len(table.titles) + len(heads) :], *rows):
        if any(row.cells[width:]):
            message = f"has more cells than the header's {width}; is a decimal comma unquoted?"
            table.report(row, None, message)
            continue
        row.cells[:] = _padded(row.cells, width)
        # Files joined end to end repeat their head.
        if row.cells not in heads:
            table.rows.append(row)
            for column in table.at.values():
                if isinstance(row.cells[column], Uncomputed):
                    table.report(row, column, _UNCOMPUTED)
    if wanted.quantities:
        table.drop_totals()
    return table


def _head(top: list[Row], wanted: Wanted, units: Collection[str], source: str) -> Table:
    """A table with its titles, header and units, and no rows yet."""

    def likeness(row: Row) -> tuple[tuple[int, int], bool]:
        # A title such as `Start, 2026-07-01` may name as many columns as the header does.
        return wanted.fit(row.cells), not any(map(take_apart, row.cells[:2]))

    header = max(top, key=likeness, default=None)
    if header is None or not any(wanted.fit(header.cells)):
        names = listed(wanted.required or wanted.names)
        raise InputError(f"has no header row that names the columns {names}", source)
    while not header.cells[-1]:
        header.cells.pop()
    above, cells = top.index(header), list(header.cells)
    table = Table(source, header, [], [], titles=top[:above])
    for row in top[above + 1 : above + 2]:
        if _gives_units(row, units, wanted):
            table.units = Row(row.number, _padded(row.cells, len(cells)))
            for place, unit in enumerate(table.units.cells):
                whole = f"{cells[place]} ({unit.strip('()[]')})"
                if not wanted.name_of(cells[place]) and wanted.name_of(whole):
                    cells[place] = whole
    for name, found in wanted.locate(cells):
        if found is not None:
            table.at[name] = found
            table.columns += [found] * (name not in wanted.optional)
            if quantity := wanted.quantities.get(name):
                marked = wanted.without_unit(cells[found])[1] or quantity.unit
                table.measures[found] = quantity.base, marked
        elif name not in wanted.optional:
            table.report(header, None, f"the header has no column {name!r}")
    for column in table.other_columns():
        if wanted.name_of(cells[column]) not in (None, *wanted.repeatable):
            table.report(header, column, "appears twice")
    table.check()
    return table


def _padded(cells: list[str], width: int) -> list[str]:
    return cells[:width] + [""] * (width - len(cells))


def _gives_units(row: Row, units: Collection[str], wanted: Wanted) -> bool:
    words = {fold(cell).strip("()[]") for cell in row.cells}
    is_named = not words.isdisjoint(map(fold, units))
    is_named |= bool(wanted.quantities) and any(map(read_unit, words))
    # Dashes stand for the units that a header has already given.
    is_named |= bool(units or wanted.quantities) and "-" in words and max(map(len, words)) < 4
    return is_named and not any(map(is_figure, row.cells))
