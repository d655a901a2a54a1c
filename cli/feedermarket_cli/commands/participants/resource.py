"""`feedermarket resource`."""

from __future__ import annotations

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from feedermarket_cli.connecting import (
    connected,
    feeder_argument,
    key_flag,
    participant_flag,
    time_flag,
)
from feedermarket_cli.output import Columns, Output, connection_columns, power_column

if TYPE_CHECKING:
    from feedermarket.client import Client, Registration, ResourceChange


_CHANGES: Columns[ResourceChange] = {
    "Resource": "id",
    "From": "start",
    "Participant": "participant",
    "Bus": "bus",
    "Phases": "phases",
    "Connection": "connection",
    "Retired": "retired",
}


def _show(output: Output, resources: list[Registration]) -> None:
    columns: Columns[Registration] = {
        "Resource": "id",
        "Participant": "participant",
        "Bus": "bus",
        **connection_columns(resources, lambda resource: resource),
        "Kind": "kind",
        **power_column("Capacity", resources, lambda resource: resource.capacity_mw),
        "Max Mvar per MW": "max_q_ratio",
    }
    output.table(resources, columns)


@click.group("resource")
def command() -> None:
    """List the resources that may bid, or register and change them."""


@command.command("register")
@feeder_argument
@click.argument("file", metavar="TABLE", type=Path)
@connected
def register(client: Client, output: Output, feeder_id: str, file: Path) -> None:
    """Register resources on a feeder, all or none.

    TABLE is CSV or xlsx, with the columns id, participant, bus, kind, capacity_mw and, if wanted,
    max_q_ratio, phases and connection. A known resource keeps what is left out, and may change only
    its capacity_mw and max_q_ratio, or be given phases if it has none. A new one's max_q_ratio is
    1. A store's capacity_mw bounds its charge and its discharge.
    """
    from feedermarket.formats.markets.submissions import read_registrations

    resources = read_registrations(file)
    client.register_resources(feeder_id, resources)
    stored = {resource.id: resource for resource in client.list_resources(feeder_id)}
    _show(output, [stored.get(resource.id, resource) for resource in resources])


@command.command("list")
@feeder_argument
@participant_flag
@time_flag("--at", "time", help="As they stand then, with offset.  [default: now]")
@connected
def list_(
    client: Client, output: Output, feeder_id: str, participant: str, time: datetime | None
) -> None:
    """List the resources on a feeder."""
    _show(output, client.list_resources(feeder_id, participant, time=time))


@command.command("change")
@feeder_argument
@click.argument("id", metavar="RESOURCE")
@time_flag(
    "--from", "start", required=True, help="For markets that begin then or later, with offset."
)
@click.option("--participant", metavar="ID", help="Its new owner.")
@click.option("--bus", metavar="ID", help="Its new bus.")
@click.option("--phases", metavar="PHASES", help="Its new phases.")
@click.option("--connection", metavar="wye|delta", help="Its new connection.")
@click.option("--retire", "retired", is_flag=True, help="It takes part no more.")
@key_flag
@connected
def change(client: Client, output: Output, feeder_id: str, key: str | None, **fields: Any) -> None:
    """Give a resource another owner or bus, or retire it, from a time on.

    A change from the same time replaces an earlier one, and with nothing else given undoes it.
    """
    from feedermarket.client import ResourceChange

    client.change_resource(feeder_id, new := ResourceChange.parse(fields), key=key)
    output.record(new, _CHANGES)


@command.command("changes")
@feeder_argument
@connected
def changes(client: Client, output: Output, feeder_id: str) -> None:
    """List the changes to a feeder's resources, past and to come."""
    output.table(client.list_resource_changes(feeder_id), _CHANGES)
