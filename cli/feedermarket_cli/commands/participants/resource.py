"""`feedermarket resource`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from feedermarket_cli.connecting import connected, participant_flag
from feedermarket_cli.output import Columns, Output, connection_columns, power

if TYPE_CHECKING:
    from feedermarket.client import Client, Registration


def _show(output: Output, resources: list[Registration]) -> None:
    columns: Columns[Registration] = {
        "Resource": "id",
        "Participant": "participant",
        "Bus": "bus",
        **connection_columns(resources, lambda resource: resource),
        "Kind": "kind",
        "Capacity MW": lambda resource: power(resource.capacity_mw),
        "Max Mvar per MW": "max_q_ratio",
    }
    output.table(resources, columns)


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
    max_q_ratio, phases and connection. A known resource keeps what is left out, and may change only
    its capacity_mw and max_q_ratio, or be given phases if it has none. A new one's max_q_ratio is
    1. A store's capacity_mw bounds its charge and its discharge.
    """
    from feedermarket.formats.markets.submissions import read_registrations

    resources = read_registrations(file)
    client.register_resources(feeder_id, resources)
    stored = {resource.id: resource for resource in client.list_resources(feeder_id)}
    _show(output, [stored[resource.id] for resource in resources])


@command.command("list")
@click.argument("feeder_id", metavar="FEEDER")
@participant_flag
@connected
def list_(client: Client, output: Output, feeder_id: str, participant: str) -> None:
    """List the resources on a feeder."""
    _show(output, client.list_resources(feeder_id, participant))
