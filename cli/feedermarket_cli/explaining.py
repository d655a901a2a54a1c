"""An explanation on a terminal."""

import textwrap
from collections.abc import Container
from decimal import Decimal

import click

from feedermarket.explain.records import Explanation
from feedermarket.report.explanation import explanation_parts
from feedermarket.report.labels import Units
from feedermarket_cli.output import Numeral, print_table
from feedermarket_cli.terminal import printable

_WRAPPER = textwrap.TextWrapper(96, break_long_words=False, break_on_hyphens=False)


def print_explanation(
    whole: Explanation, units: Units, zone: str | None, unsold: Container[str] = ()
) -> None:
    """`unsold` are the products of which it is known that nothing trades here."""
    for part in explanation_parts(whole, units, zone, unsold):
        if isinstance(part, str):
            click.echo(_WRAPPER.fill(printable(part)))
        else:
            print_table(part.columns, ([*map(_aligned, row)] for row in part.rows))


def _aligned(cell: object) -> object:
    return Numeral(f"{cell:,f}") if isinstance(cell, Decimal) else cell
