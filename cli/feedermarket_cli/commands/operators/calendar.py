"""`feedermarket calendar`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from feedermarket_cli.connecting import connected, feeder_argument, key_flag
from feedermarket_cli.output import Columns, Output

if TYPE_CHECKING:
    from feedermarket.client import Calendar, Client

_COLUMNS: Columns[Calendar] = {
    "Feeder": "feeder_id",
    "Time zone": "timezone",
    "Gate": "gate_time",
    "Period minutes": "period_minutes",
    "First day": "first_day",
    "Last day": "last_day",
    "Review": "review",
}


@click.group("calendar")
def command() -> None:
    """Let a feeder's market run itself every day."""


@command.command("put")
@feeder_argument
@click.argument("file", type=Path)
@key_flag
@connected
def put(client: Client, output: Output, feeder_id: str, file: Path, key: str | None) -> None:
    """Set or replace a feeder's calendar, from JSON or YAML. Open days keep their terms."""
    from feedermarket.formats.markets.submissions import read_calendar

    client.put_calendar(calendar := read_calendar(file, feeder_id), key=key)
    output.record(calendar, _COLUMNS)


@command.command("list")
@connected
def list_(client: Client, output: Output) -> None:
    """List the calendars. With --json each is given in full."""
    output.table(client.list_calendars(), _COLUMNS)
