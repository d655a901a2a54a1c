"""A forecast as a file or a table, and its place in a case."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from feedermarket.core.errors import InputError, Problem, listed
from feedermarket.core.horizon import Horizon
from feedermarket.core.schema import peek, peek_id, peek_list
from feedermarket.forecast.outlook import Outlook
from feedermarket.formats.documents import check_format, read_document, write_document
from feedermarket.formats.files import FilePath, faults_in
from feedermarket.formats.tables.headers import Column, Quantity
from feedermarket.formats.tables.periods import PERIOD_COLUMNS, Periods, read_timing
from feedermarket.formats.tables.quantities import read_quantities
from feedermarket.formats.tables.reading import is_table, read_table


def read_outlook(path: FilePath, horizon: Horizon | None = None) -> Outlook:
    """A forecast file, on its own periods or on those of `horizon`."""
    return outlook_in(read_document(path, Outlook), path, horizon)


def outlook_in(data: object, path: FilePath, horizon: Horizon | None) -> Outlook:
    check_format(data, Outlook, str(path))
    outlook = Outlook.parse(data, str(path))
    with faults_in(path):
        return outlook.on(horizon) if horizon else outlook


def write_outlook(path: FilePath, outlook: Outlook) -> None:
    write_document(path, {"format": outlook.format} | outlook.model_dump(mode="json"))


def read_forecast_table(path: FilePath, periods: Periods) -> list[dict[str, Any]]:
    """Each site's `id`, `forecast_mw` and `sigma_mw`, from a row for each site and period."""
    figures = Quantity("forecast_mw"), Quantity("sigma_mw")
    table = read_table(path, (Column("id", "site", "resource"), *figures, *PERIOD_COLUMNS))
    table.report_other_figures("holds figures, but is not forecast_mw or sigma_mw")
    table.require_rows("id")
    ids = [table.text(row, "id") for row in table.rows]
    timing = read_timing(table, periods, ids)
    values_mw = read_quantities(table, table.columns[1:], timing.hours)
    series_mw = timing.series(ids, values_mw, "site {}".format, "forecast")
    table.check()
    return [
        {"id": site, "forecast_mw": mw[:, 0].tolist(), "sigma_mw": mw[:, 1].tolist()}
        for site, mw in series_mw.items()
    ]


def take_forecast(case: dict[str, Any], path: FilePath, horizon: Horizon | None) -> None:
    """Give the renewables of a raw case their forecasts, and any correlation, from a file."""
    if is_table(path):
        _fill_in(case, read_forecast_table(path, horizon), None)
    else:
        outlook = read_outlook(path, horizon)
        _fill_in(case, [site.model_dump() for site in outlook.sites], outlook.correlation)


def _fill_in(
    case: dict[str, Any], given: list[dict[str, Any]], among: Sequence[Sequence[float]] | None
) -> None:
    """A renewable that the file lacks keeps its own figures, and is independent of the others."""
    renewables = [
        unit for unit in peek_list(case, "resources") if peek(unit, "kind") == "renewable"
    ]
    place = {site["id"]: index for index, site in enumerate(given)}
    rows, sites, problems = [], [], []
    for row, unit in enumerate(renewables):
        name = peek_id(unit, "id")
        own = sorted(unit.keys() & {"forecast_mw", "sigma_mw"})
        if name in place:
            if own:
                message = f"is in the file, so leave out its {' and '.join(own)}"
                problems.append(Problem(f"renewable {name}", message))
            unit.update(given[place[name]] | unit)
            rows.append(row)
            sites.append(place[name])
        elif not own:
            message = f"is not in the file, which has {listed(place, 30)}"
            problems.append(Problem(f"renewable {name}", message))
    if among and "forecast_correlation" in case:
        problems.append(Problem("", "gives the correlation, so leave out forecast_correlation"))
    if not (rows or problems) and isinstance(case.get("resources"), list):
        problems.append(Problem("", "has none of the case's renewables"))
    if problems:
        raise InputError(problems)
    if rows and among:
        correlation = np.eye(len(renewables))
        correlation[np.ix_(rows, rows)] = np.array(among)[np.ix_(sites, sites)]
        case["forecast_correlation"] = correlation.tolist()


def is_left_to_forecast(problem: Problem) -> bool:
    """Whether a case's fault is only the lack of a figure that its forecast file would give."""
    return problem.message == "is required" and problem.where.endswith(
        (".capacity_mw", ".forecast_mw", ".sigma_mw")
    )
