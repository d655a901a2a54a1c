"""`feedermarket participant`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from feedermarket_cli.connecting import connected
from feedermarket_cli.output import Columns, Output

if TYPE_CHECKING:
    from feedermarket.client import Client, Participant

_COLUMNS: Columns[Participant] = {"Participant": "id", "Name": "name"}


@click.group("participant")
def command() -> None:
    """Register and list the parties that bid."""


@command.command("register")
@click.argument("participant_id", metavar="ID")
@click.option("--name", default="", help="A name for people.")
@connected
def register(client: Client, output: Output, participant_id: str, name: str) -> None:
    """Register a participant, or rename one."""
    from feedermarket.client import Participant

    participant = Participant.parse({"id": participant_id, "name": name})
    client.register_participants([participant])
    output.record(participant, _COLUMNS)


@command.command("list")
@connected
def list_(client: Client, output: Output) -> None:
    """List the participants."""
    output.table(client.list_participants(), _COLUMNS)
