"""A run's outcome, of whichever kind, as result files and as a summary."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from feedermarket.access.auction import Auction
from feedermarket.access.results import AuctionResult
from feedermarket.api.auctions import AccessSettlement
from feedermarket.api.outcomes import Outcome
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.results import DayResult, Settlement
from feedermarket.formats.documents import write_document
from feedermarket.formats.markets.auctions import write_auction
from feedermarket.formats.markets.day_results import prepare_settlement, write_day, write_settlement
from feedermarket.report.reporting import write_report
from feedermarket_cli.summary import print_auction, print_breaches, print_day, print_settlement


def write_outcome(folder: Path, market: Case | Auction, outcome: Outcome) -> None:
    _KINDS[type(outcome)].write(folder, market, outcome)
    if not isinstance(outcome, AccessSettlement):
        write_report(folder, market, outcome)


def print_outcome(market: Case | Auction, outcome: Outcome) -> None:
    _KINDS[type(outcome)].print(market, outcome)


def _write_settlement(folder: Path, case: Case, settlement: Settlement) -> None:
    prepare_settlement(folder, case)
    write_settlement(folder, settlement)


def _write_breaches(folder: Path, _: Auction, settlement: AccessSettlement) -> None:
    breaches = settlement.model_dump(mode="json", exclude={"statements"})
    write_document(folder / "breaches.json", breaches)


class _Kind(NamedTuple):
    write: Callable[[Path, Any, Any], None]
    print: Callable[[Any, Any], None]


_KINDS: dict[type[Outcome], _Kind] = {
    DayResult: _Kind(write_day, print_day),
    Settlement: _Kind(_write_settlement, print_settlement),
    AuctionResult: _Kind(write_auction, print_auction),
    AccessSettlement: _Kind(_write_breaches, lambda _, settlement: print_breaches(settlement)),
}
