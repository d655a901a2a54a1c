"""`feedermarket bid`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from feedermarket.core.errors import listed
from feedermarket_cli.connecting import connected, key_flag, market_argument, participant_flag
from feedermarket_cli.output import Columns, Output, connection_columns, power
from feedermarket_cli.terminal import complain

if TYPE_CHECKING:
    from feedermarket.client import Bid, BidRevision, Client


def _action(revision: BidRevision) -> str:
    return "withdrawn" if revision.withdrawn else "submitted"


_RECEIPT: Columns[BidRevision] = {
    "Bid": "bid_id",
    "Revision": "revision",
    "Participant": "participant",
    "Action": _action,
    "Accepted": "create_time",
}


@click.group("bid")
def command() -> None:
    """Submit, withdraw and list bids."""


@command.command("submit")
@market_argument
@click.argument("file", type=Path)
@click.option(
    "--in-batches", is_flag=True, help="For a file too large for one request: each is all or none."
)
@key_flag
@connected
def submit(
    client: Client, output: Output, market_id: str, file: Path, in_batches: bool, key: str | None
) -> None:
    """Submit or replace bids, all or none.

    FILE is JSON or YAML, and lists resources as a case does, or bids as an auction does. Or it is a
    CSV or xlsx table of either. A bid counts once its receipt shows.
    """
    from feedermarket.formats.markets.submissions import read_bids
    from feedermarket.formats.tables.reading import is_table

    periods = client.get_market(market_id).terms.horizon if is_table(file) else None
    receipts = client.submit_bids(
        market_id, read_bids(file, periods), key=key, in_batches=in_batches
    )
    _show_receipts(client, output, market_id, receipts, key)


@command.command("withdraw")
@market_argument
@click.argument("bid_ids", metavar="BID...", nargs=-1, required=True)
@key_flag
@connected
def withdraw(
    client: Client, output: Output, market_id: str, bid_ids: tuple[str, ...], key: str | None
) -> None:
    """Withdraw bids, all or none.

    A day-ahead bid has its resource's id, and one for access PARTICIPANT/BUS/DIRECTION, then any
    /PHASES and /delta, as `bid list` shows it.
    """
    receipts = client.withdraw_bids(market_id, *bid_ids, key=key)
    _show_receipts(client, output, market_id, receipts, key)


@command.command("list")
@market_argument
@participant_flag
@click.option("--history", is_flag=True, help="Every revision, oldest first.")
@connected
def list_(client: Client, output: Output, market_id: str, participant: str, history: bool) -> None:
    """List the standing bids. With --json each is given in full."""
    revisions = client.list_bids(market_id, participant, history=history)
    columns: Columns[BidRevision] = {
        **_RECEIPT,
        "By": "created_by",
        **connection_columns(revisions, lambda revision: revision.bid and revision.bid.offer),
        "Up to MW": lambda revision: revision.bid and power(_greatest_mw(revision.bid)),
    }
    output.table(revisions, columns)


def _greatest_mw(bid: Bid) -> float:
    return float(bid.offer.size_mw(bid.offer).max())


def _show_receipts(
    client: Client, output: Output, market_id: str, receipts: list[BidRevision], key: str | None
) -> None:
    overtaken = _overtaken(client, market_id, receipts) if key else {}
    output.table(receipts, {**_RECEIPT, "Action": lambda r: overtaken.get(r.bid_id) or _action(r)})
    if overtaken:
        complain(
            "Warning",
            f"the book has changed since the receipt of {listed(overtaken)}. A key that was used "
            "before gives its first receipt and enters nothing; to act again, use a new one.",
        )


def _overtaken(client: Client, market_id: str, receipts: list[BidRevision]) -> dict[str, str]:
    """What became of each bid whose receipt no longer describes the book."""
    owner, *others = {receipt.participant for receipt in receipts} or {""}
    book = client.list_bids(market_id, "" if others else owner)
    standing = {bid.bid_id: bid.revision for bid in book}
    return {
        receipt.bid_id: f"none: revision {now} stands" if now else "none: since withdrawn"
        for receipt in receipts
        if (now := standing.get(receipt.bid_id))
        != (None if receipt.withdrawn else receipt.revision)
    }
