"""`feedermarket meter`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from feedermarket.core.errors import listed
from feedermarket_cli.connecting import connected, key_flag, market_argument
from feedermarket_cli.output import Output

if TYPE_CHECKING:
    from feedermarket.client import Client


@click.group("meter")
def command() -> None:
    """Record resources' readings and aggregators' profiles."""


@command.command("submit")
@market_argument
@click.argument("file", metavar="CSV", type=Path)
@key_flag
@connected
def submit(client: Client, output: Output, market_id: str, file: Path, key: str | None) -> None:
    """Record or correct a cleared market's readings.

    CSV has periods or times, and a column for each resource that was read, in MW unless its heading
    says kW, MWh or kWh: a load's consumption, and the net output of anything else.
    Settling needs every renewable's, from one file or several.
    For an auction it has period, participant, bus, injection_mw, and any phases and connection.
    Earlier readings are kept, and nothing that others see changes until a settlement is published.
    """
    from feedermarket.formats.markets.auctions import read_profiles
    from feedermarket.formats.markets.scenarios import read_some_metered

    if auction := client.get_market(market_id).terms.auction:
        profiles = read_profiles(file, auction)
        client.submit_profiles(market_id, profiles, key=key)
        output.line(
            {"market_id": market_id, "profiles": len(profiles)},
            f"Profiles recorded in {market_id}: {len(profiles)}",
        )
        return
    metered = read_some_metered(file, client.get_case(market_id))
    client.submit_meter_readings(market_id, metered, key=key)
    output.line(
        {"market_id": market_id, "sites": metered.sites},
        f"Recorded the readings of {listed(metered.sites) or 'no resource'} in {market_id}",
    )
