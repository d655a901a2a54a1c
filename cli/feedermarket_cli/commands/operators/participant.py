"""`feedermarket participant`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from feedermarket_cli.connecting import connected
from feedermarket_cli.output import Columns, Output

if TYPE_CHECKING:
    from feedermarket.client import Client, Participant

_COLUMNS: Columns[Participant] = {
    "Participant": "id",
    "Name": "name",
    "Max MW": "max_mw",
    "Credit limit": "credit_limit",
}


@click.group("participant")
def command() -> None:
    """Register and list the parties that bid."""


@command.command("register")
@click.argument("participant_id", metavar="ID")
@click.option("--name", default="", help="A name for people.")
@click.option(
    "--max-mw", type=float, metavar="MW", help="The most that it may bid in a market, each way."
)
@click.option(
    "--credit-limit",
    type=float,
    metavar="MONEY",
    help="The most that its bids may oblige it to pay.",
)
@connected
def register(client: Client, output: Output, participant_id: str, **fields: object) -> None:
    """Register a participant, or change its name or limits."""
    from feedermarket.client import Participant

    participant = Participant.parse({"id": participant_id, **fields})
    client.register_participants([participant])
    output.record(participant, _COLUMNS)


@command.command("list")
@connected
def list_(client: Client, output: Output) -> None:
    """List the participants."""
    output.table(client.list_participants(), _COLUMNS)
