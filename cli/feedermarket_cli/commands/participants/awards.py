"""`feedermarket awards`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from feedermarket.core.errors import InputError
from feedermarket_cli.connecting import connected, market_argument, own_unless_named, version_flag
from feedermarket_cli.output import Output, money, power, print_table

if TYPE_CHECKING:
    from feedermarket.client import Client, ResourcePrice
    from feedermarket.dayahead.resources.base import Award

_HEADER = ("Period", "Start", "Resource", "Energy MW", "Increase MW", "Decrease MW")
_PRICE_HEADER = ("Bus", "Phases", "Connection", "DLMP")
_STORE_HEADER = ("Charge MW", "Discharge MW", "Stored MWh", "Value per MWh")
_ACCESS_HEADER = ("Period", "Start", "Bus", "Injection MW", "Withdrawal MW", "Payment")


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
    periods = client.get_awards(market_id, participant)
    has_stores = any(map(_store_cells, periods[0].awards.values()))
    has_phases = any(price.phases for price in periods[0].prices.values())
    header = _HEADER + _PRICE_HEADER * has_phases + _STORE_HEADER * has_stores
    rows = (
        (
            *(period.period, period.start, resource),
            *map(power, (award.energy_mw, award.reserve_increase_mw, award.reserve_decrease_mw)),
            *(_price_cells(period.prices[resource]) if has_phases else ()),
            *(_store_cells(award) or [""] * len(_STORE_HEADER) * has_stores),
        )
        for period in periods
        for resource, award in period.awards.items()
    )
    output.show(periods, lambda: print_table(header, rows))


def _price_cells(price: ResourcePrice) -> list[str | None]:
    return [price.bus, price.phases, price.connection, money(price.dlmp)]


def _store_cells(award: Award) -> list[str]:
    figures = award.charge_mw, award.discharge_mw, award.stored_mwh
    cells: list[str] = [power(figure) for figure in figures if figure is not None]
    value = award.stored_energy_value
    return cells if value is None else [*cells, money(value)]


def _show_access(client: Client, output: Output, market_id: str, participant: str) -> None:
    from feedermarket.grid.places import place_label

    periods = client.get_access_awards(market_id, participant)
    rows = (
        (
            *(period.period, period.start, place_label(award)),
            *(power(award.injection_mw), power(award.withdrawal_mw), money(award.payment)),
        )
        for period in periods
        for award in period.awards
    )
    output.show(periods, lambda: print_table(_ACCESS_HEADER, rows))
