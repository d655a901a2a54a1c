"""`feedermarket standing`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from feedermarket_cli.bidding import RECEIPT, csv_flag, show_bids
from feedermarket_cli.connecting import connected, feeder_argument, key_flag, participant_flag
from feedermarket_cli.output import Output

if TYPE_CHECKING:
    from feedermarket.client import Client


@click.group("standing")
def command() -> None:
    """Bid once for every day."""


@command.command("submit")
@feeder_argument
@click.argument("file", type=Path)
@click.option(
    "--period-minutes",
    type=click.IntRange(5, 1440),
    default=60,
    show_default=True,
    metavar="N",
    help="Of a table's periods.",
)
@key_flag
@connected
def submit(
    client: Client, output: Output, feeder_id: str, file: Path, period_minutes: int, key: str | None
) -> None:
    """Submit or replace standing bids, all or none.

    FILE is as for `bid submit`. Its periods cover 24 hours by the local clock, in equal steps. A
    bid for one day goes before it.
    """
    from feedermarket.formats.markets.submissions import read_standing_bids

    offers = read_standing_bids(file, period_minutes)
    output.table(client.put_standing_bids(feeder_id, offers, key=key), RECEIPT)


@command.command("withdraw")
@feeder_argument
@click.argument("bid_ids", metavar="RESOURCE...", nargs=-1, required=True)
@key_flag
@connected
def withdraw(
    client: Client, output: Output, feeder_id: str, bid_ids: tuple[str, ...], key: str | None
) -> None:
    """Withdraw standing bids, all or none, from the markets that are open too."""
    output.table(client.withdraw_standing_bids(feeder_id, *bid_ids, key=key), RECEIPT)


@command.command("list")
@feeder_argument
@participant_flag
@csv_flag
@connected
def list_(client: Client, output: Output, feeder_id: str, participant: str, as_csv: bool) -> None:
    """List the standing bids. `standing submit` takes what --csv or --json prints."""
    show_bids(client, output, client.list_standing_bids(feeder_id, participant), as_csv)
