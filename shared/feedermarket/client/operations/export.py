"""A run's inputs as the files that `feedermarket clear`, `settle` and `auction` read."""

from pathlib import Path

from feedermarket.api.auctions import AuctionInputs
from feedermarket.api.runs import DayAheadInputs
from feedermarket.core.errors import InputError
from feedermarket.core.series import at
from feedermarket.dayahead.uncertainty.scenarios import Scenarios
from feedermarket.formats.documents import format_json
from feedermarket.formats.files import write_files
from feedermarket.formats.markets.cases import case_document
from feedermarket.formats.markets.folders import market_document
from feedermarket.formats.tables.writing import format_csv


def write_inputs(folder: Path, inputs: DayAheadInputs | AuctionInputs) -> list[Path]:
    """Write the case and options, or the auction, and the run's tables, into an empty folder."""
    if folder.is_dir() and any(folder.iterdir()):
        raise InputError("is not empty; export to a new folder", str(folder))
    files = _auction_files(inputs) if isinstance(inputs, AuctionInputs) else _day_files(inputs)
    write_files(folder, files)
    return [folder / name for name in files]


def _auction_files(inputs: AuctionInputs) -> dict[str, bytes]:
    document = market_document(inputs.auction(), "feeder", "utility_range", "bids")
    files = {"auction.json": format_json(document).encode()}
    if inputs.metered:
        by_phase = any(profile.phases or profile.connection for profile in inputs.metered)
        names = "participant", "bus", *(("phases", "connection") if by_phase else ())
        rows = (
            (period + 1, *(vars(profile)[name] for name in names), at(profile.injection_mw, period))
            for profile in inputs.metered
            for period in range(inputs.terms.periods)
        )
        files["profiles.csv"] = format_csv(("period", *names, "injection_mw"), rows)
    return files


def _day_files(inputs: DayAheadInputs) -> dict[str, bytes]:
    options = inputs.options.model_dump(mode="json", exclude_none=True)
    files = {
        "case.json": format_json(case_document(inputs.case())).encode(),
        "options.json": format_json(options).encode(),
    }
    for name, outcomes in (("scenarios", inputs.scenarios), ("history", inputs.history)):
        if outcomes:
            files[f"{name}.csv"] = _scenarios_csv(outcomes)
    if inputs.metered:
        files["metered.csv"] = _metered_csv(inputs.metered)
    return files


def _scenarios_csv(outcomes: Scenarios) -> bytes:
    rows = (
        (period, scenario, *output_mw)
        for period, table in enumerate(outcomes.output_mw, 1)
        for scenario, output_mw in enumerate(table.tolist(), 1)
    )
    return format_csv(("period", "scenario", *outcomes.sites), rows)


def _metered_csv(metered: Scenarios) -> bytes:
    rows = ((period, *table[0].tolist()) for period, table in enumerate(metered.output_mw, 1))
    return format_csv(("period", *metered.sites), rows)
