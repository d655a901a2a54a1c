"""`feedermarket explain`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from feedermarket.core.errors import InputError
from feedermarket_cli.connecting import connection_flags
from feedermarket_cli.output import Output, json_flag

if TYPE_CHECKING:
    from feedermarket.explain.records import Explanation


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
    from feedermarket_cli.explaining import print_explanation

    terms: dict[str, Any] = {"participant": participant, "phases": phases, "connection": connection}
    if folder is not None and market_id is None:
        explanation = _from_folder(folder, bus, period, **terms)
    elif market_id is not None and folder is None:
        from feedermarket.client import Connection

        with Connection.find(**services).client() as client:
            explanation = client.explain(market_id, bus, period, **terms)
    else:
        raise InputError("give either a folder of results or --market")
    Output(as_json).show(explanation, lambda: print_explanation(explanation))


def _from_folder(folder: Path, bus: str, period: int, **terms: Any) -> Explanation:
    from feedermarket.dayahead.case import digest
    from feedermarket.explain.auction import explain_auction
    from feedermarket.explain.dayahead import explain_day
    from feedermarket.formats.markets.auction_results import read_cleared_auction
    from feedermarket.formats.markets.day_results import read_day
    from feedermarket.formats.markets.folders import AUCTION_COPY

    if (folder / AUCTION_COPY).exists():
        return explain_auction(*read_cleared_auction(folder), bus, period, **terms)
    case, result = read_day(folder)
    if digest(case) != result.case_digest:
        raise InputError("its case has been edited since the clearing; clear again", str(folder))
    return explain_day(case, result, bus, period, **terms)
