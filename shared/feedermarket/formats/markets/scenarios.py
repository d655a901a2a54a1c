"""Tables of output and load: scenarios to clear on, and meter readings to settle against."""

from collections.abc import Sequence

import numpy as np

from feedermarket.core.errors import Problem, in_periods
from feedermarket.core.series import at
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.resources import Resource
from feedermarket.dayahead.resources.renewable import Renewable
from feedermarket.dayahead.settlement.readings import night_draw_mw
from feedermarket.dayahead.uncertainty.scenarios import (
    ReadingRanges,
    Scenarios,
    columns_of,
    whose_column,
)
from feedermarket.formats.files import FilePath
from feedermarket.formats.tables.headers import Column, Quantity, fold
from feedermarket.formats.tables.periods import PERIOD_COLUMNS, read_timing
from feedermarket.formats.tables.quantities import read_quantities
from feedermarket.formats.tables.reading import Table, read_table


def read_scenarios(path: FilePath, case: Case) -> Scenarios:
    """Equally likely scenarios from `period`, `scenario` and a column per uncertain resource.

    Times may stand in place of `period`, and a header such as `pv (kW)` may give a unit.
    """
    return _read_output(path, case, metered=False)


def read_metered(path: FilePath, case: Case) -> Scenarios:
    """One reading a period from the columns `period`, one per renewable, and any other resource's.

    Times and units are as for scenarios. An inverter's night draw is read as 0.
    """
    return _read_output(path, case, metered=True)


def read_some_metered(path: FilePath, case: Case) -> Scenarios:
    """The same for readings that arrive a few at a time, so a renewable too may be left out."""
    return _read_output(path, case, metered=True, whole=False)


def _read_output(path: FilePath, case: Case, *, metered: bool, whole: bool = True) -> Scenarios:
    needed, allowed = columns_of(case, metered=metered)
    table, units, columns = _open(path, needed if whole else (), allowed, metered)
    if not whole:
        if not units and case.renewables:
            table.report(table.header, None, "the header names no resource of the case")
        case = case.model_copy(update={"resources": tuple(units)})
    sites = tuple(unit.id for unit in units)
    labels = ["" if metered else row.cells[table.columns[0]] for row in table.rows]
    for row, label in zip(table.rows, labels, strict=True):
        if not (label or metered):
            table.report(row, table.columns[0], "is blank")
    timing = read_timing(table, case, labels)
    groups = timing.groups(labels, lambda label: label and f"scenario {label}")
    values_mw = read_quantities(table, columns, timing.hours)
    draw_mw = [night_draw_mw(u) if metered and isinstance(u, Renewable) else 0 for u in units]
    values_mw[(values_mw < 0) & (-values_mw <= draw_mw)] = 0

    output_mw, missing, ranges = [], [], ReadingRanges(case, sites)
    laws = [unit.uncertainty for unit in units]
    for period, group in enumerate(groups):
        if group:
            rows = np.array(list(group.values()))
            output_mw.append(values_mw[rows].mean(axis=1))
            for line, site, fault in ranges.faults(period, np.nan_to_num(output_mw[-1])):
                table.report(table.rows[rows[line].max()], columns[site], fault)
        elif all(law and not at(law.sigma_mw, period) for law in laws):
            output_mw.append(np.array([[at(law.mean_mw, period) for law in laws if law]]))
        else:
            missing.append(period + 1)
    if missing:
        only_renewables = len(units) == len(case.renewables)
        what = "its renewable output is" if only_renewables else "what its columns hold is"
        table.problems.append(Problem(in_periods(missing), f"has no rows, and {what} uncertain"))
    table.check()
    scenarios = Scenarios(sites=sites, output_mw=tuple(output_mw))
    scenarios.check(case, table.source, metered=metered)
    return scenarios


def _open(
    path: FilePath, needed: Sequence[Resource], allowed: Sequence[Resource], metered: bool
) -> tuple[Table, list[Resource], list[int]]:
    """The table, the resources that it has, and their columns."""
    keys = () if metered else ("scenario",)
    taken = {"period", *keys, *(unit.id for unit in needed)}
    optional = [unit for unit in allowed if unit.id not in taken]
    # A resource keeps its column though it is named as a column of times may be.
    ids = {fold(unit.id) for unit in allowed}
    when: list[str | Column] = [c for c in PERIOD_COLUMNS if ids.isdisjoint(map(fold, c.spellings))]
    if "period" in ids:
        when = ["period"]
    columns = [
        *(Quantity(unit.id, base="MW") for unit in needed),
        *(Quantity(unit.id, base="MW", optional=True) for unit in optional),
    ]
    table = read_table(path, [*keys, *when, *columns])
    expected = " or ".join(("period", *keys, whose_column(metered=metered)))
    table.report_other_figures(f"is not {expected} of the case")
    given = [unit for unit in optional if unit.id in table.at]
    places = [*table.columns[len(table.columns) - len(needed) :], *(table.at[u.id] for u in given)]
    # A resource named `start` is no column of times.
    table.at = {name: place for name, place in table.at.items() if place not in table.measures}
    if "period" in ids:
        table.at["period"] = table.columns[len(keys)]
    return table, [*needed, *given], places
