"""`feedermarket outage`."""

from __future__ import annotations

from datetime import datetime
from typing import TYPE_CHECKING, Any

import click

from feedermarket.core.errors import listed
from feedermarket_cli.connecting import connected, feeder_argument, key_flag, time_flag
from feedermarket_cli.output import Columns, Output

if TYPE_CHECKING:
    from feedermarket.client import Client
    from feedermarket.grid.outages import Outage

_COLUMNS: Columns[Outage] = {
    "Outage": "id",
    "Branch": "branch",
    "Resource": "resource",
    "From": "start",
    "Until": "end",
    "Leaves": lambda own: (
        ", ".join(f"{key} {limit:g}" for key, limit in own.ratings.items()) or "nothing"
    ),
    "Reason": "reason",
}


@click.group("outage")
def command() -> None:
    """Take a branch or a resource out of service, or derate it."""


@command.command("put")
@feeder_argument
@click.argument("id", metavar="OUTAGE")
@click.option("--branch", metavar="ID", help="The branch, or on a feeder with phases the element.")
@click.option("--resource", metavar="ID", help="Or the resource.")
@time_flag("--from", "start", help="When it begins, with offset.  [default: always]")
@time_flag("--until", "end", help="When it ends.  [default: never]")
@click.option(
    "--max-mw", type=float, metavar="MW", help="Derate it to this, and keep it in service."
)
@click.option("--max-mvar", type=float, metavar="MVAR", help="Likewise, for a branch.")
@click.option("--max-mva", type=float, metavar="MVA", help="Likewise, for a branch.")
@click.option("--max-amps", type=float, metavar="A", help="Likewise, for a branch.")
@click.option("--reason", metavar="TEXT", help="Why.")
@key_flag
@connected
def put(client: Client, output: Output, feeder_id: str, key: str | None, **fields: Any) -> None:
    """Store or replace an outage. It holds in every period that it overlaps.

    Every clearing that starts from now on allows for it, and an earlier one that did not can no
    longer be published.
    """
    from feedermarket.grid.outages import Outage

    client.put_outages(feeder_id, [outage := Outage.parse(fields)], key=key)
    output.record(outage, _COLUMNS)


@command.command("withdraw")
@feeder_argument
@click.argument("ids", metavar="OUTAGE...", nargs=-1, required=True)
@key_flag
@connected
def withdraw(
    client: Client, output: Output, feeder_id: str, ids: tuple[str, ...], key: str | None
) -> None:
    """Withdraw outages, all or none."""
    client.withdraw_outages(feeder_id, *ids, key=key)
    output.line({"withdrawn": ids}, f"Withdrew {listed(ids)}")


@command.command("list")
@feeder_argument
@time_flag("--from", "start", help="Only those that end after this.")
@connected
def list_(client: Client, output: Output, feeder_id: str, start: datetime | None) -> None:
    """List a feeder's outages."""
    output.table(client.list_outages(feeder_id, start), _COLUMNS)
