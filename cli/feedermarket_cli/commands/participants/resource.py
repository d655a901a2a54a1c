"""`feedermarket resource`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from feedermarket_cli.connecting import connected, participant_flag
from feedermarket_cli.output import Columns, Output, power

if TYPE_CHECKING:
    from feedermarket.client import Client, Registration

_COLUMNS: Columns[Registration] = {
    "Resource": "id",
    "Participant": "participant",
    "Bus": "bus",
    "Kind": "kind",
    "Capacity MW": lambda resource: power(resource.capacity_mw),
    "Max Mvar per MW": "max_q_ratio",
}


@click.group("resource")
def command() -> None:
    """List the resources that may bid, or register them."""


@command.command("register")
@click.argument("feeder_id", metavar="FEEDER")
@click.argument("file", metavar="TABLE", type=Path)
@connected
def register(client: Client, output: Output, feeder_id: str, file: Path) -> None:
    """Register resources on a feeder, all or none.

    TABLE is CSV or xlsx, with the columns id, participant, bus, kind, capacity_mw and, if wanted,
    max_q_ratio. Only the last two of a known resource may change. Without max_q_ratio it keeps its
    own, and a new resource gets 1. A store's capacity_mw bounds its charge and its discharge.
    """
    from feedermarket.formats.markets.submissions import read_registrations

    resources = read_registrations(file)
    client.register_resources(feeder_id, resources)
    stored = {resource.id: resource for resource in client.list_resources(feeder_id)}
    output.table([stored[resource.id] for resource in resources], _COLUMNS)


@command.command("list")
@click.argument("feeder_id", metavar="FEEDER")
@participant_flag
@connected
def list_(client: Client, output: Output, feeder_id: str, participant: str) -> None:
    """List the resources on a feeder."""
    output.table(client.list_resources(feeder_id, participant), _COLUMNS)
