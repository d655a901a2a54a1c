"""How bids are read from a file and shown, by `bid` and by `standing`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from feedermarket.core.errors import InputError
from feedermarket_cli.output import Columns, Output, connection_columns, power_column

if TYPE_CHECKING:
    from feedermarket.client import BidRevision, Client

csv_flag = click.option("--csv", "as_csv", is_flag=True, help="Print each bid in full, as a table.")


def action_of(revision: BidRevision) -> str:
    return "withdrawn" if revision.withdrawn else "submitted"


RECEIPT: Columns[BidRevision] = {
    "Bid": "bid_id",
    "Revision": "revision",
    "Participant": "participant",
    "Action": action_of,
    "Accepted": "create_time",
}


def show_bids(client: Client, output: Output, revisions: list[BidRevision], as_csv: bool) -> None:
    if as_csv:
        from feedermarket.formats.markets.offer_tables import offers_csv

        if output.as_json:
            raise InputError("give --csv or --json, not both")
        offers = [revision.bid.offer for revision in revisions if revision.bid]
        click.echo(offers_csv(offers, with_costs=client.whoami().role == "operator"), nl=False)
        return
    remarks: Columns[BidRevision] = {"From": "source", "Reason": "reason"}
    columns: Columns[BidRevision] = {
        **RECEIPT,
        "By": "created_by",
        **connection_columns(revisions, lambda revision: revision.bid and revision.bid.offer),
        **power_column("Up to", revisions, lambda own: own.bid.greatest_mw if own.bid else None),
        **(remarks if any(own.source or own.reason for own in revisions) else {}),
    }
    output.table(revisions, columns)
