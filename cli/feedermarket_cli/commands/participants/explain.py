"""`feedermarket explain`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from feedermarket.core.errors import InputError
from feedermarket_cli.connecting import connection_flags
from feedermarket_cli.output import Output, json_flag

if TYPE_CHECKING:
    from feedermarket.access.auction import Auction
    from feedermarket.access.results import AuctionResult
    from feedermarket.dayahead.case import Case
    from feedermarket.dayahead.results import DayResult


@click.command("explain")
@click.argument("folder", metavar="[DIR]", type=Path, required=False)
@click.option("--market", "market_id", metavar="ID", help="Ask the services instead of DIR.")
@click.option("--bus", required=True, metavar="ID", help="Which bus.")
@click.option(
    "--period", required=True, type=click.IntRange(1, 10**9), metavar="N", help="Counted from 1."
)
@click.option(
    "--phases", metavar="PHASES", help="Such as a or bc.  [default: all that the bus has]"
)
@click.option("--connection", metavar="wye|delta", help="To the neutral, or between the phases.")
@click.option("--participant", default="", metavar="ID", help="Show only what it may see.")
@json_flag
@connection_flags
def command(
    folder: Path | None,
    market_id: str | None,
    bus: str,
    period: int,
    phases: str | None,
    connection: str | None,
    participant: str,
    as_json: bool,
    **services: Any,
) -> None:
    """Say why a bus's price is what it is.

    DIR is the folder that `clear` or `auction` wrote. With --market, a participant is shown no
    offer but its own.
    """
    question: dict[str, Any] = {"bus": bus, "period": period, "participant": participant}
    question |= {"phases": phases, "connection": connection}
    if folder is not None and market_id is None:
        _from_folder(Output(as_json), folder, question)
    elif market_id is not None and folder is None:
        _from_services(Output(as_json), market_id, question, services)
    else:
        raise InputError("give either a folder of results or --market")


def _from_services(
    output: Output, market_id: str, question: dict[str, Any], services: dict[str, Any]
) -> None:
    from feedermarket.client import Connection
    from feedermarket.report.explanation import explanation_units
    from feedermarket_cli.explaining import print_explanation

    def for_people() -> None:
        horizon = client.get_market(market_id).terms.horizon
        print_explanation(whole, explanation_units(whole, horizon.currency), horizon.timezone)

    with Connection.find(**services).client() as client:
        whole = client.explain(market_id, **question)
        output.show(whole, for_people)


def _from_folder(output: Output, folder: Path, question: dict[str, Any]) -> None:
    from feedermarket.dayahead.case import digest
    from feedermarket.explain.auction import explain_auction
    from feedermarket.explain.dayahead import explain_day
    from feedermarket.formats.markets.auction_results import read_cleared_auction
    from feedermarket.formats.markets.day_results import read_day
    from feedermarket.formats.markets.folders import AUCTION_COPY
    from feedermarket.report.labels import Units
    from feedermarket.report.untraded import untraded_products
    from feedermarket_cli.explaining import print_explanation

    market: Case | Auction
    result: DayResult | AuctionResult
    if (folder / AUCTION_COPY).exists():
        market, result = read_cleared_auction(folder)
        whole = explain_auction(market, result, **question)
    else:
        market, result = read_day(folder)
        if digest(market) != result.case_digest:
            fault = "its case has been edited since the clearing; clear again"
            raise InputError(fault, str(folder))
        whole = explain_day(market, result, **question)
    # What others are awarded is not for a participant to learn.
    cleared = result.periods[whole.period - 1]
    unsold = () if whole.participant else untraded_products(market, cleared, whole.bus)
    output.show(whole, lambda: print_explanation(whole, Units.of(market), market.timezone, unsold))
