"""A table's power, energy and prices in the product's own units, whichever the table gives."""

import re
from collections.abc import Sequence

from feedermarket.core.arrays import Floats
from feedermarket.formats.tables.numerals import is_figure
from feedermarket.formats.tables.reading import Table
from feedermarket.formats.tables.units import Unit, read_unit

_WITH_UNIT = re.compile(r"(.*[\d)]) ?(\D+)")


def read_quantities(
    table: Table, columns: Sequence[int], hours: float | None, blank: float | None = None
) -> Floats:
    """`Table.numbers`, with each column of `table.measures` converted. A row lasts `hours`."""
    units = {at: stated_unit(table, at) for at in columns if at in table.measures}
    if None in units.values():
        _refuse_column_of_units(table)
    values = table.numbers(columns, blank)
    for place, column in enumerate(columns):
        if unit := units.get(column):
            per_base = unit.per_base
            if unit.base != table.measures[column][0]:
                if hours is None:
                    fault = f"is in {unit.name}, which needs a period's length; give it as power"
                    table.report(table.header, column, fault)
                per_base *= hours or 1
            if per_base != 1:
                # So that 1.7 kW is the very number that 0.0017 MW is.
                values[:, place] = (values[:, place] / per_base).round(12)
    return values


def stated_unit(table: Table, column: int) -> Unit | None:
    """The unit in a column's header, in the row under it, or beside each figure. They must agree.

    One that stood beside the figures is taken off them.
    """
    base, unit = table.measures[column]
    under = table.units.cells[column].strip("()[]-") if table.units else ""
    for row, text in (table.units, under), (table.header, _lift_unit(table, column)):
        if row and text and table.holds_figures(column):
            other = read_unit(text)
            if other and other.stands_for(base) and (not unit or _alike(unit, other)):
                unit = other
            else:
                wanted = unit.name if unit else f"a unit such as {base}"
                table.report(row, column, f"must be in {wanted}, not {text:.40}")
    table.measures[column] = base, unit
    return unit


def _alike(unit: Unit, other: Unit) -> bool:
    return (unit.base, unit.per_base) == (other.base, other.per_base)


def _lift_unit(table: Table, column: int) -> str:
    first = next((row.cells[column] for row in table.rows if row.cells[column]), "")
    if is_figure(first) or not (found := _WITH_UNIT.fullmatch(first)) or not read_unit(found[2]):
        return ""
    filled = [row.cells for row in table.rows if row.cells[column]]
    if not all(cells[column].endswith(found[2]) for cells in filled):
        return ""
    for cells in filled:
        cells[column] = cells[column].removesuffix(found[2]).rstrip()
    return found[2]


def _refuse_column_of_units(table: Table) -> None:
    """Passed over as a remark, it would leave kW to be read as MW."""
    for column in table.other_columns():
        unit = read_unit(table.rows[0].cells[column]) if table.rows else None
        if unit and unit.name not in ("MW", "W") and not unit.currency:
            fault = f"gives a unit; put that in the figures' header, as in 'name ({unit.name})'"
            table.report(table.header, column, fault)
