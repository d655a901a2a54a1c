"""Tables of output and load: scenarios to clear on, and meter readings to settle against."""

import numpy as np

from feedermarket.core.errors import Problem
from feedermarket.core.series import at
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.resources.renewable import Renewable
from feedermarket.dayahead.settlement.readings import night_draw_mw
from feedermarket.dayahead.uncertainty.scenarios import (
    ReadingRanges,
    Scenarios,
    columns_of,
    whose_column,
)
from feedermarket.formats.files import FilePath
from feedermarket.formats.tables.headers import Column
from feedermarket.formats.tables.reading import Table, read_table


def read_scenarios(path: FilePath, case: Case) -> Scenarios:
    """Equally likely scenarios from `period`, `scenario` and a column per uncertain resource."""
    return _read_output(path, case, metered=False)


def read_metered(path: FilePath, case: Case) -> Scenarios:
    """One reading a period from the columns `period`, one per renewable, and any other resource's.

    An inverter's night draw is read as 0.
    """
    return _read_output(path, case, metered=True)


def read_some_metered(path: FilePath, case: Case) -> Scenarios:
    """The same for readings that arrive a few at a time, so a renewable too may be left out."""
    return _read_output(path, case, metered=True, whole=False)


def _read_output(path: FilePath, case: Case, *, metered: bool, whole: bool = True) -> Scenarios:
    keys = ("period",) if metered else ("period", "scenario")
    needed, allowed = columns_of(case, metered=metered)
    needed = needed if whole else ()
    taken = {*keys, *(unit.id for unit in needed)}
    optional = [unit for unit in allowed if unit.id not in taken]
    names = [*keys, *(unit.id for unit in needed), *(Column(u.id, optional=True) for u in optional)]
    table = read_table(path, names)
    # Remarks may be passed over. Figures may not: they could be weights, or a site left out.
    for column in filter(table.holds_figures, table.other_columns()):
        fault = f"is not {' or '.join(keys)} or {whose_column(metered=metered)} of the case"
        table.report(table.header, column, fault)
    units = [*needed, *(unit for unit in optional if unit.id in table.at)]
    if not whole:
        if not units and case.renewables:
            table.report(table.header, None, "the header names no resource of the case")
        case = case.model_copy(update={"resources": tuple(units)})
    sites = tuple(unit.id for unit in units)
    columns = [
        *table.columns[len(keys) : len(keys) + len(needed)],
        *(table.at[name] for name in sites[len(needed) :]),
    ]
    rows_by_period = group_rows(table, table.columns[: len(keys)], case.periods)
    values_mw = table.numbers(columns)
    draw_mw = [night_draw_mw(u) if metered and isinstance(u, Renewable) else 0 for u in units]
    values_mw[(values_mw < 0) & (-values_mw <= draw_mw)] = 0

    output_mw, missing, ranges = [], [], ReadingRanges(case, sites)
    laws = [unit.uncertainty for unit in units]
    for period, rows in enumerate(rows_by_period):
        if rows:
            output_mw.append(values_mw[rows])
            for line, site, fault in ranges.faults(period, np.nan_to_num(output_mw[-1])):
                table.report(table.rows[rows[line]], columns[site], fault)
        elif all(law and not at(law.sigma_mw, period) for law in laws):
            output_mw.append(np.array([[at(law.mean_mw, period) for law in laws if law]]))
        else:
            missing.append(str(period + 1))
    if missing:
        only_renewables = len(units) == len(case.renewables)
        what = "its renewable output is" if only_renewables else "what its columns hold is"
        table.problems.append(
            Problem(f"period {', '.join(missing)}", f"has no rows, and {what} uncertain")
        )
    table.check()
    scenarios = Scenarios(sites=sites, output_mw=tuple(output_mw))
    scenarios.check(case, table.source, metered=metered)
    return scenarios


def group_rows(table: Table, key_columns: list[int], periods: int) -> list[list[int]]:
    """For each period, the indices of its rows."""
    period_column, *label_columns = key_columns
    groups: list[dict[tuple[str, ...], int]] = [{} for _ in range(periods)]
    for index, period in enumerate(table.numbers([period_column])[:, 0].tolist()):
        row = table.rows[index]
        label = tuple(row.cells[column] for column in label_columns)
        if np.isnan(period):
            continue
        if not (period.is_integer() and 1 <= period <= periods):
            message = f"must be a whole number from 1 to {periods}, not {period:g}"
            table.report(row, period_column, message)
        elif not all(label):
            table.report(row, label_columns[0], "is blank")
        elif (first := groups[int(period) - 1].setdefault(label, index)) != index:
            what = ", scenario ".join((f"period {period:g}", *label))
            table.report(row, None, f"{what} is already in row {table.rows[first].number}")
    return [list(group.values()) for group in groups]
