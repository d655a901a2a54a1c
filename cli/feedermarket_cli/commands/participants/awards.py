"""`feedermarket awards`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from feedermarket.core.errors import InputError
from feedermarket_cli.connecting import (
    connected,
    market_argument,
    own_unless_named,
    say_currency,
    version_flag,
)
from feedermarket_cli.output import Numeral, Output, money, print_table

if TYPE_CHECKING:
    from feedermarket.client import Client, ResourcePrice
    from feedermarket.dayahead.resources.base import Award
    from feedermarket.report.labels import Units

_PRICE_HEADER = ("Bus", "Phases", "Connection", "DLMP")


@click.command("awards")
@market_argument
@click.option("--participant", default="", metavar="ID", help="Whose.  [default: your own]")
@click.option("--breaches", is_flag=True, help="Where a settled auction's awards were exceeded.")
@version_flag
@connected
def command(
    client: Client,
    output: Output,
    market_id: str,
    participant: str,
    breaches: bool,
    version: int | None,
) -> None:
    """Show a participant's energy and reserve, or access.

    A store also has its charge, its discharge, what it holds at the period's end, and the value of
    one more MWh then. On a feeder with phases, each resource has the price at its own connection.
    With --breaches and no --participant, an operator is shown everyone's.
    """
    if breaches:
        _show_breaches(client, output, market_id, participant, version or 0)
        return
    if version:
        raise InputError("--version picks a settlement, so it goes with --breaches")
    is_auction = client.get_publication(market_id, "clearing").kind == "auction"
    with own_unless_named(client, participant):
        (_show_access if is_auction else _show_energy)(client, output, market_id, participant)


def _show_breaches(
    client: Client, output: Output, market_id: str, participant: str, version: int
) -> None:
    from feedermarket.access.metering import Compliance
    from feedermarket_cli.summary import print_breaches

    breaches = client.get_breaches(market_id, participant, version)
    output.show(breaches, lambda: print_breaches(Compliance(name=market_id, breaches=breaches)))


def _show_energy(client: Client, output: Output, market_id: str, participant: str) -> None:
    from feedermarket.report.labels import Units

    periods = client.get_awards(market_id, participant)
    sizes_mw = (mw for p in periods for award in p.awards.values() for mw in _sizes_mw(award))
    units = Units.for_figures(sizes_mw)
    has_stores = any(award.stored_mwh is not None for award in periods[0].awards.values())
    has_phases = any(price.phases for price in periods[0].prices.values())
    sizes = _in_power(units, "Energy", "Increase", "Decrease")
    stores = (
        *_in_power(units, "Charge", "Discharge"),
        f"Stored {units.energy_unit}",
        "Value per MWh",
    )
    header = (
        "Period",
        "Start",
        "Resource",
        *sizes,
        *_PRICE_HEADER * has_phases,
        *stores * has_stores,
    )
    rows = (
        (
            *(period.period, period.start, resource, *_figures(units, *_sizes_mw(award))),
            *(_price_cells(period.prices[resource]) if has_phases else ()),
            *(_store_cells(award, units) if has_stores else ()),
        )
        for period in periods
        for resource, award in period.awards.items()
    )
    output.show(periods, lambda: print_table(header, rows))
    if has_phases or has_stores:
        say_currency(client, output, market_id)


def _sizes_mw(award: Award) -> tuple[float, ...]:
    return award.energy_mw, award.reserve_increase_mw, award.reserve_decrease_mw


def _in_power(units: Units, *names: str) -> list[str]:
    return [f"{name} {units.power_unit}" for name in names]


def _figures(units: Units, *mw: float) -> list[str]:
    return [Numeral(units.figure(own, 4)) for own in mw]


def _price_cells(price: ResourcePrice) -> list[str | None]:
    return [price.bus, price.phases, price.connection, money(price.dlmp)]


def _store_cells(award: Award, units: Units) -> list[str | None]:
    """Empty for any other resource."""
    if award.stored_mwh is None:
        return [None] * 4
    figures = _figures(units, award.charge_mw or 0, award.discharge_mw or 0, award.stored_mwh)
    return [*figures, money(award.stored_energy_value or 0)]


def _show_access(client: Client, output: Output, market_id: str, participant: str) -> None:
    from feedermarket.grid.places import place_label
    from feedermarket.report.labels import Units

    periods = client.get_access_awards(market_id, participant)
    held_mw = (max(a.injection_mw, a.withdrawal_mw) for p in periods for a in p.awards)
    units = Units.for_figures(held_mw)
    header = "Period", "Start", "Bus", *_in_power(units, "Injection", "Withdrawal"), "Payment"
    rows = (
        (
            *(period.period, period.start, place_label(award)),
            *(*_figures(units, award.injection_mw, award.withdrawal_mw), money(award.payment)),
        )
        for period in periods
        for award in period.awards
    )
    output.show(periods, lambda: print_table(header, rows))
    say_currency(client, output, market_id)
