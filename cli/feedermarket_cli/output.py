"""What the commands print: a table for people, or JSON for scripts."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Any, TypeVar

import click

from feedermarket_cli.terminal import printable

T = TypeVar("T")

# Each heading, with the attribute or the function that gives its cell.
Columns = Mapping[str, str | Callable[[T], object]]

json_flag = click.option("--json", "as_json", is_flag=True, help="Print JSON, for scripts.")


class Numeral(str):
    """A formatted number, which a table aligns to the right."""


def money(amount: float | Decimal) -> Numeral:
    return Numeral(f"{amount:z,.2f}")


def power(mw: float) -> Numeral:
    return Numeral(f"{mw:z,.4f}")


@dataclass(frozen=True)
class Output:
    """Standard output. With `as_json` it gets one JSON value and nothing else."""

    as_json: bool

    def show(self, data: object, for_people: Callable[[], None]) -> None:
        """Print records as JSON, or else in a way of the caller's own."""
        if self.as_json:
            from pydantic_core import to_json

            # In ASCII, which every terminal's encoding leaves valid.
            click.echo(to_json(data, ensure_ascii=True).decode())
        else:
            for_people()

    def table(self, records: Sequence[T], columns: Columns[T]) -> None:
        """A row for each record."""
        self.show(records, lambda: print_table(list(columns), _rows(records, columns)))

    def record(self, record: T, columns: Columns[T]) -> None:
        """A line for each of one record's columns."""
        self.show(
            record, lambda: print_fields(zip(columns, *_rows([record], columns), strict=True))
        )

    def line(self, data: object, text: str) -> None:
        self.show(data, lambda: click.echo(printable(text)))


def connection_columns(records: Iterable[T], item: Callable[[T], object]) -> Columns[T]:
    """The phases and connection of each record's item, unless none states either."""
    columns: Columns[T] = {
        "Phases": lambda record: getattr(item(record), "phases", None),
        "Connection": lambda record: getattr(item(record), "connection", None),
    }
    return columns if any(map(any, _rows(records, columns))) else {}


def power_column(name: str, records: Iterable[T], mw: Callable[[T], float | None]) -> Columns[T]:
    """In kW if every figure is small, and otherwise in MW."""
    from feedermarket.report.labels import Units

    units = Units.for_figures(mw(record) or 0 for record in records)

    def cell(record: T) -> Numeral | None:
        return None if (own := mw(record)) is None else Numeral(units.figure(own, mw_decimals=4))

    return {f"{name} {units.power_unit}": cell}


def say(text: str) -> None:
    """Tell the person at the terminal something that is no part of the result."""
    click.echo(printable(text), err=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Aligned columns. Nothing is folded or cut, since ids are there to be copied."""
    rows = list(rows)
    is_figure = [
        any(isinstance(row[at], Numeral) or type(row[at]) in (int, float) for row in rows)
        for at in range(len(header))
    ]
    lines = [header, *([_text(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = zip(line, widths, is_figure, strict=True)
        padded = (cell.rjust(width) if right else cell.ljust(width) for cell, width, right in cells)
        click.echo("  ".join(padded).rstrip())


def print_fields(fields: Iterable[tuple[str, object]]) -> None:
    """Names and values, less those that have no value."""
    lines = [(name, text) for name, value in fields if (text := _text(value))]
    width = max(len(name) for name, _ in lines)
    for name, text in lines:
        click.echo(f"{name:<{width}}  {text}")


def _rows(records: Iterable[T], columns: Columns[T]) -> list[list[Any]]:
    return [
        [getattr(record, how) if isinstance(how, str) else how(record) for how in columns.values()]
        for record in records
    ]


def _text(cell: object) -> str:
    if cell is None:
        return ""
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, datetime):
        return cell.isoformat(timespec="seconds")
    return printable(str(cell)).replace("\n", " ")
