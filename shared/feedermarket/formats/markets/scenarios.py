"""Tables of renewable output: scenarios to clear on, and meter readings to settle against."""

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.core.errors import Problem
from feedermarket.core.series import at
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.settlement.readings import night_draw_mw
from feedermarket.dayahead.uncertainty.scenarios import CAPACITY_TOLERANCE, Scenarios
from feedermarket.formats.files import FilePath
from feedermarket.formats.tables.reading import Table, read_table


def read_scenarios(path: FilePath, case: Case) -> Scenarios:
    """Equally likely scenarios from the columns `period`, `scenario` and one per renewable."""
    return _read_output(path, case, ("period", "scenario"))


def read_metered(path: FilePath, case: Case) -> Scenarios:
    """One reading for each period from the columns `period` and one per renewable.

    An inverter's night draw is read as 0.
    """
    return _read_output(path, case, ("period",), [night_draw_mw(site) for site in case.renewables])


def _read_output(
    path: FilePath, case: Case, keys: tuple[str, ...], draw_mw: list[float] | float = 0.0
) -> Scenarios:
    sites = tuple(site.id for site in case.renewables)
    table = read_table(path, (*keys, *sites))
    # Remarks may be passed over. Figures may not: they could be weights, or a site left out.
    for column in filter(table.holds_figures, table.other_columns()):
        table.report(table.header, column, f"is not {' or '.join(keys)} or a renewable of the case")
    key_columns, site_columns = table.columns[: len(keys)], table.columns[len(keys) :]
    rows_by_period = group_rows(table, key_columns, case.periods)
    values_mw = table.numbers(site_columns)
    values_mw[(values_mw < 0) & (-values_mw <= draw_mw)] = 0

    output_mw, missing = [], []
    for period, rows in enumerate(rows_by_period):
        if rows:
            output_mw.append(values_mw[rows])
            _check_range(table, rows, site_columns, output_mw[-1], case, period)
        elif any(at(site.sigma_mw, period) > 0 for site in case.renewables):
            missing.append(str(period + 1))
        else:
            output_mw.append(np.array([[at(site.forecast_mw, period) for site in case.renewables]]))
    if missing:
        message = "has no rows, and its renewable output is uncertain"
        table.problems.append(Problem(f"period {', '.join(missing)}", message))
    table.check()
    scenarios = Scenarios(sites=sites, output_mw=tuple(output_mw))
    scenarios.check(case, table.source)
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


def _check_range(
    table: Table, rows: list[int], columns: list[int], output_mw: Floats, case: Case, period: int
) -> None:
    capacity_mw = np.array([at(site.capacity_mw, period) for site in case.renewables])
    for row, site in np.argwhere((output_mw < 0) | (output_mw > CAPACITY_TOLERANCE * capacity_mw)):
        table.report(
            table.rows[rows[row]],
            columns[site],
            f"{output_mw[row, site]:g} MW is not between 0 and the capacity, "
            f"{capacity_mw[site]:g} MW",
        )
