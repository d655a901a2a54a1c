"""The folders that a cleared day and its settlement are written to."""

from collections.abc import Iterator
from pathlib import Path

from feedermarket.dayahead.case import Case
from feedermarket.dayahead.results import DayResult, Settlement
from feedermarket.formats.documents import format_json
from feedermarket.formats.files import FilePath, write_files
from feedermarket.formats.markets.cases import case_document, read_case
from feedermarket.formats.markets.folders import (
    RESULT,
    check_belonging,
    cleared_market,
    prepare_folder,
    read_result,
    sparing,
    statements_csv,
)

_CASE = "case.json"
# The case's copy, in a folder whose case.json is the user's own.
_CASE_ASIDE = "cleared-case.json"


def write_day(directory: FilePath, case: Case, result: DayResult) -> None:
    """Write `result.json`, `statements.csv`, and a self-contained copy of the case."""
    prepare_folder(directory, "day")
    write_files(
        directory,
        {
            _case_name(Path(directory)): format_json(case_document(case)).encode(),
            **sparing(directory, {"statements.csv": statements_csv(result.statements)}),
            RESULT: result.model_dump_json(indent=1).encode() + b"\n",
        },
    )


def read_day(directory: FilePath) -> tuple[Case, DayResult]:
    """What `write_day` wrote."""
    folder = Path(directory)
    result = read_result(folder, DayResult, "day")
    case_path = folder / (_CASE_ASIDE if (folder / _CASE_ASIDE).exists() else _CASE)
    case = read_case(case_path)
    check_belonging(_differences(case, result), case_path)
    return case, result


def write_settlement(directory: FilePath, settlement: Settlement) -> None:
    """Write `settlement.json` and `settled-statements.csv`, which replace no file of a day."""
    write_files(
        directory,
        {
            **sparing(directory, {"settled-statements.csv": statements_csv(settlement.statements)}),
            "settlement.json": settlement.model_dump_json(indent=1).encode() + b"\n",
        },
    )


def _case_name(folder: Path) -> str:
    users_own = (folder / _CASE).exists() and cleared_market(folder) != "day"
    return _CASE_ASIDE if users_own or (folder / _CASE_ASIDE).exists() else _CASE


def _differences(case: Case, result: DayResult) -> Iterator[str]:
    starts = [case.period_start(period) for period in range(case.periods)]
    if result.period_minutes != case.period_minutes or starts != [p.start for p in result.periods]:
        yield "periods"
    resources = {resource.id for resource in case.resources}
    buses = {bus.id for bus in case.feeder.buses}
    phases = {bus.id: set(bus.phases) for bus in case.feeder.buses if bus.phases}
    for period in result.periods:
        if period.awards.keys() != resources:
            yield "resources"
        if not period.dlmp.keys() == period.reactive_price.keys() == buses:
            yield "buses"
        elif {bus: set(prices) for bus, prices in period.phase_dlmp.items()} != phases:
            yield "phases"
