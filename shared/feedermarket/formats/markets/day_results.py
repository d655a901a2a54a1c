"""The folders that a cleared day and its settlement are written to."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from feedermarket.core.errors import InputError
from feedermarket.dayahead.case import Case, digest
from feedermarket.dayahead.results import DayResult, Settlement
from feedermarket.formats.files import FilePath, ensure_writable, write_files
from feedermarket.formats.markets.cases import case_document
from feedermarket.formats.markets.earlier import sparing
from feedermarket.formats.markets.folders import (
    RESULT,
    SETTLEMENT,
    check_belonging,
    cleared_market,
    head_of,
    holds_result,
    holds_settlement,
    prepare_folder,
    read_copy,
    read_result,
    refuse_to_replace,
    statements_csv,
    write_result,
)

_CASE = "case.json"
# The case's copy, in a folder whose case.json is the user's own.
_CASE_ASIDE = "cleared-case.json"


def write_day(directory: FilePath, case: Case, result: DayResult) -> None:
    """Write `result.json`, `statements.csv`, and a self-contained copy of the case.

    Another day that was settled there is first moved to a subfolder, with its settlement.
    """
    prepare_folder(directory, "day")
    write_result(directory, _case_name(Path(directory)), case_document(case), result)


def read_day(directory: FilePath) -> tuple[Case, DayResult]:
    """What `write_day` wrote."""
    folder = Path(directory)
    result = read_result(folder, DayResult, "day")
    case_path = folder / (_CASE_ASIDE if (folder / _CASE_ASIDE).exists() else _CASE)
    case = read_copy(case_path, Case)
    check_belonging(_differences(case, result), case_path)
    return case, result


def prepare_settlement(directory: FilePath, case: Case, result: DayResult | None = None) -> None:
    """Make a folder ready for a day's settlement, which must not come to lie beside another day."""
    ensure_writable(folder := Path(directory))
    if cleared_market(folder) and not (
        holds_result(folder, result) if result else _was_cleared(folder, case)
    ):
        message = "holds another result than the one being settled; give the settlement a folder"
        raise InputError(message, str(folder))
    if not holds_settlement(folder):
        refuse_to_replace(folder / SETTLEMENT)


def write_settlement(directory: FilePath, settlement: Settlement) -> None:
    """Write `settlement.json` and `settled-statements.csv`, which replace no file of a day."""
    write_files(
        directory,
        {
            **sparing(directory, {"settled-statements.csv": statements_csv(settlement.statements)}),
            SETTLEMENT: settlement.model_dump_json(indent=1).encode() + b"\n",
        },
    )


def _was_cleared(folder: Path, case: Case) -> bool:
    return digest(case) in head_of(folder / RESULT)


def _case_name(folder: Path) -> str:
    """A case.json is ours to replace only while it is the case of the result beside it."""
    if (folder / _CASE_ASIDE).exists():
        return _CASE_ASIDE
    if not (folder / _CASE).exists():
        return _CASE
    with suppress(InputError):
        if cleared_market(folder) and _was_cleared(folder, read_copy(folder / _CASE, Case)):
            return _CASE
    return _CASE_ASIDE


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
