"""`feedermarket bid`."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from feedermarket.core.errors import InputError, listed
from feedermarket_cli.bidding import RECEIPT, action_of, csv_flag, show_bids
from feedermarket_cli.connecting import (
    connected,
    key_flag,
    market_argument,
    participant_flag,
    reason_flag,
)
from feedermarket_cli.output import Columns, Output
from feedermarket_cli.terminal import complain

if TYPE_CHECKING:
    from feedermarket.access.auction import AccessBid
    from feedermarket.client import BidRevision, Client, MissingBid
    from feedermarket.dayahead.resources import Resource


@click.group("bid")
def command() -> None:
    """Submit, withdraw, list and correct bids."""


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
    offers = _read(client, market_id, file)
    receipts = client.submit_bids(market_id, offers, key=key, in_batches=in_batches)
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
@csv_flag
@connected
def list_(
    client: Client, output: Output, market_id: str, participant: str, history: bool, as_csv: bool
) -> None:
    """List the bids in the book. `bid submit` takes what --csv or --json prints."""
    if history and as_csv:
        raise InputError("a table holds one revision of a bid, so --csv cannot go with --history")
    show_bids(client, output, client.list_bids(market_id, participant, history=history), as_csv)


@command.command("missing")
@market_argument
@participant_flag
@connected
def missing(client: Client, output: Output, market_id: str, participant: str) -> None:
    """List the resources whose owners have not bid."""
    columns: Columns[MissingBid] = {
        "Resource": lambda own: own.resource.id,
        "Participant": lambda own: own.resource.participant,
        "Kind": lambda own: own.resource.kind,
        "Default bid": "has_default",
        "Standing bid refused": "fault",
    }
    output.table(client.list_missing_bids(market_id, participant), columns)


@command.command("correct")
@market_argument
@click.argument("file", type=Path)
@reason_flag
@key_flag
@connected
def correct(client: Client, output: Output, market_id: str, file: Path, **fields: Any) -> None:
    """As the operator, replace or add bids, after the gate too."""
    output.table(client.correct_bids(market_id, _read(client, market_id, file), **fields), RECEIPT)


@command.command("exclude")
@market_argument
@click.argument("bid_ids", metavar="BID...", nargs=-1, required=True)
@reason_flag
@key_flag
@connected
def exclude(
    client: Client, output: Output, market_id: str, bid_ids: tuple[str, ...], **fields: Any
) -> None:
    """As the operator, take bids out, after the gate too."""
    output.table(client.exclude_bids(market_id, *bid_ids, **fields), RECEIPT)


def _read(client: Client, market_id: str, file: Path) -> Sequence[Resource | AccessBid]:
    from feedermarket.formats.markets.submissions import read_bids
    from feedermarket.formats.tables.reading import is_table

    periods = client.get_market(market_id).terms.horizon if is_table(file) else None
    return read_bids(file, periods)


def _show_receipts(
    client: Client, output: Output, market_id: str, receipts: list[BidRevision], key: str | None
) -> None:
    overtaken = _overtaken(client, market_id, receipts) if key else {}
    output.table(receipts, {**RECEIPT, "Action": lambda r: overtaken.get(r.bid_id) or action_of(r)})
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
