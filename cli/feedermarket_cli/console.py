"""Text and tables that are fitted to the terminal's width, for reading rather than copying."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table

from feedermarket_cli.terminal import printable


def print_section(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    # Folded, since a figure cut short would be a wrong figure.
    table.add_column(header[0], overflow="fold")
    for name in header[1:]:
        table.add_column(name, justify="right", overflow="fold", max_width=40)
    for row in rows:
        table.add_row(*map(printable, row))
    print_lines("", title)
    _console().print(table)


def print_lines(*lines: str) -> None:
    _console().print(printable("\n".join(lines)), soft_wrap=True)


def _console() -> Console:
    return Console(markup=False, emoji=False, highlight=False)
