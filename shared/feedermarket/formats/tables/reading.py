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
from feedermarket.core.errors import InputError, Problem
from feedermarket.formats.files import MB, FilePath, decode, read_bytes
from feedermarket.formats.tables.headers import Columns, Wanted, fold
from feedermarket.formats.tables.numerals import Numerals, is_figure
from feedermarket.formats.tables.workbooks import Uncomputed, Workbook, is_workbook

MAX_TABLE_BYTES = 128 * MB
MAX_ROWS = 3_000_000
# The header must lie within this many rows of the top, blank ones aside.
MAX_TITLE_ROWS = 50
# Past this a file is the wrong file, and listing more only delays saying so.
MAX_PROBLEMS = 1000

SEPARATORS = ",;\t|"
_SHEET_PATH = re.compile(r"(.*\.xls[xm])#(.+)", re.IGNORECASE)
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

    def other_columns(self) -> list[int]:
        """The named columns that were not asked for."""
        asked = {*self.columns, *self.at.values()}
        return [at for at, name in enumerate(self.header.cells) if name and at not in asked]

    def holds_figures(self, column: int) -> bool:
        return any(is_figure(row.cells[column]) for row in self.rows)

    def text(self, row: Row, name: str) -> str:
        """A row's cell in a column that was asked for; empty if the table has no such column."""
        return row.cells[self.at[name]] if name in self.at else ""

    def keyword(self, row: Row, name: str) -> str:
        """A cell that names a choice, as files spell it: `Fixed load` gives `fixed_load`."""
        return "_".join(self.text(row, name).lower().split())

    def numbers(self, columns: Sequence[int], blank: float | None = None) -> Floats:
        """Rows by `columns`. A cell that is no number is reported, and comes back as NaN.

        An empty cell is one such, unless `blank` gives it a value.
        """
        cells = (row.cells[column] for row in self.rows for column in columns)
        numerals = Numerals.used_in(cells, self.comma_is_decimal)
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

    def report(self, row: Row, column: int | None, message: str) -> None:
        name = "" if column is None else f", column {self.header.cells[column]}"
        problem = Problem(f"row {row.number}{name}", message)
        if problem not in self.problems:
            self.problems.append(problem)
        if len(self.problems) >= MAX_PROBLEMS:
            self.check()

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
    text = decode(data, source, expected=wanted.required)

    def header_fit(separator: str) -> tuple[int, int]:
        best = 0, 0
        with suppress(InputError):  # The right separator meets the fault again below.
            for row in islice(_csv_rows(text[:MB], separator, source), MAX_TITLE_ROWS):
                best = max(best, wanted.fit(row.cells))
        return best

    separator = max(SEPARATORS, key=header_fit)
    table = _tabulate(_csv_rows(text, separator, source), wanted, units, source)
    table.comma_is_decimal = separator == ";"
    return table


def _csv_rows(text: str, separator: str, source: str) -> Iterator[Row]:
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
        for name in book.sheets:
            if fold(name) == fold(asked):
                return name
        raise InputError(f"has no sheet {asked!r}, only {', '.join(book.sheets)}", source)
    fits = {
        name: max(
            (wanted.fit(cells) for _, cells in book.rows(name, MAX_TITLE_ROWS)), default=(0, 0)
        )
        for name in book.visible_sheets
    }
    if not fits:
        raise InputError("has no visible sheet", source)
    whole = [name for name, fit in fits.items() if fit[0] == len(wanted.required) and fit[1]]
    if len(whole) > 1:
        example = f"{Path(source).name}#{whole[0]}"
        message = f"has such a table in the sheets {', '.join(whole)}; name one, as in {example}"
        raise InputError(message, source)
    return max(fits, key=fits.__getitem__)


def _tabulate(rows: Iterator[Row], wanted: Wanted, units: Collection[str], source: str) -> Table:
    top = list(islice(rows, MAX_TITLE_ROWS))
    header = max(top, key=lambda row: wanted.fit(row.cells), default=None)
    if header is None or not any(wanted.fit(header.cells)):
        names = wanted.required or wanted.names
        listed = ", ".join(names[:10]) + (", ..." if len(names) > 10 else "")
        raise InputError(f"has no header row that names the columns {listed}", source)
    while not header.cells[-1]:
        header.cells.pop()
    found, titles = wanted.locate(header.cells), top[: top.index(header)]
    at = {name: place for name, place in found if place is not None}
    table = Table(source, header, [], [], at, titles)
    for name, place in found:
        if name in wanted.optional:
            continue
        if place is None:
            table.report(header, None, f"the header has no column {name!r}")
        else:
            table.columns.append(place)
    for column in table.other_columns():
        if wanted.name_of(header.cells[column]):
            table.report(header, column, "appears twice")
    table.check()

    width = len(header.cells)
    for row in (*top[len(titles) + 1 :], *rows):
        if any(row.cells[width:]):
            message = f"has more cells than the header's {width}; is a decimal comma unquoted?"
            table.report(row, None, message)
            continue
        row.cells[:] = row.cells[:width] + [""] * (width - len(row.cells))
        if not (table.rows or table.units) and _gives_units(row, units):
            table.units = row
        # Files joined end to end repeat their head.
        elif row.cells != header.cells and not (table.units and row.cells == table.units.cells):
            table.rows.append(row)
            for column in at.values():
                if isinstance(row.cells[column], Uncomputed):
                    table.report(row, column, _UNCOMPUTED)
    return table


def _gives_units(row: Row, units: Collection[str]) -> bool:
    words = {fold(cell).strip("()[]") for cell in row.cells}
    return not words.isdisjoint(map(fold, units)) and not any(map(is_figure, row.cells))
