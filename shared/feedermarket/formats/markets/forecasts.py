"""The forecast file, and its place in a case."""

from typing import Any

import numpy as np

from feedermarket.core.errors import InputError, Problem
from feedermarket.core.horizon import Horizon
from feedermarket.core.schema import peek, peek_id, peek_list
from feedermarket.forecast.outlook import Outlook
from feedermarket.formats.documents import check_format, read_document, write_document
from feedermarket.formats.files import FilePath


def read_outlook(path: FilePath, horizon: Horizon | None = None) -> Outlook:
    """A forecast file, on its own periods or on those of `horizon`."""
    return outlook_in(read_document(path), path, horizon)


def outlook_in(data: object, path: FilePath, horizon: Horizon | None) -> Outlook:
    check_format(data, Outlook.model_fields["format"].default, str(path))
    outlook = Outlook.parse(data, str(path))
    try:
        return outlook.on(horizon) if horizon else outlook
    except InputError as error:
        raise InputError(error.problems, str(path)) from None


def write_outlook(path: FilePath, outlook: Outlook) -> None:
    write_document(path, {"format": outlook.format} | outlook.model_dump(mode="json"))


def fill_in_forecast(case: dict[str, Any], outlook: Outlook) -> None:
    """Give the renewables of a raw case their forecasts and their correlation.

    A renewable that the file lacks keeps its own figures, and is independent of the others.
    """
    renewables = [
        unit for unit in peek_list(case, "resources") if peek(unit, "kind") == "renewable"
    ]
    place = {site.id: index for index, site in enumerate(outlook.sites)}
    rows, sites, problems = [], [], []
    for row, unit in enumerate(renewables):
        name = peek_id(unit, "id")
        own = sorted(unit.keys() & {"forecast_mw", "sigma_mw"})
        if name in place:
            if own:
                message = f"is in the file, so leave out its {' and '.join(own)}"
                problems.append(Problem(f"renewable {name}", message))
            unit.update(outlook.sites[place[name]].model_dump() | unit)
            rows.append(row)
            sites.append(place[name])
        elif not own:
            message = f"is not in the file, which has {', '.join(list(place)[:30])}"
            problems.append(Problem(f"renewable {name}", message))
    if "forecast_correlation" in case:
        problems.append(Problem("", "gives the correlation, so leave out forecast_correlation"))
    if not (rows or problems) and isinstance(case.get("resources"), list):
        problems.append(Problem("", "has none of the case's renewables"))
    if problems:
        raise InputError(problems)
    if rows:
        correlation = np.eye(len(renewables))
        correlation[np.ix_(rows, rows)] = np.array(outlook.correlation)[np.ix_(sites, sites)]
        case["forecast_correlation"] = correlation.tolist()


def is_left_to_forecast(problem: Problem) -> bool:
    """Whether a case's fault is only the lack of a figure that its forecast file would give."""
    return problem.message == "is required" and problem.where.endswith(
        (".capacity_mw", ".forecast_mw", ".sigma_mw")
    )
