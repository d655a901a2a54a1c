"""`feedermarket prices`."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice
from typing import TYPE_CHECKING, TypeVar

import click

from feedermarket.core.errors import InputError, Problem
from feedermarket_cli.connecting import connected, market_argument, version_flag
from feedermarket_cli.output import Columns, Numeral, Output, money, print_table

if TYPE_CHECKING:
    from feedermarket.client import AccessPrices, BalancingPrices, Client, PeriodPrices, Publication

Prices = TypeVar("Prices", "PeriodPrices", "BalancingPrices", "AccessPrices")

PUBLICATION: Columns[Publication] = {
    "Market": "market_id",
    "Stage": "stage",
    "Version": "version",
    "Published": "create_time",
    "Cursor": "cursor",
}

_bus_flag = click.option(
    "--bus", "buses", multiple=True, metavar="ID", help="Only this bus, in detail. May be repeated."
)
_any_market = click.argument("market_id", metavar="[MARKET]", default="")


@click.group("prices")
def command() -> None:
    """Read published prices, and follow publications."""


@command.command("show")
@market_argument
@_bus_flag
@connected
def show(client: Client, output: Output, market_id: str, buses: tuple[str, ...]) -> None:
    """Show a cleared market's prices of energy or access.

    The table gives each period's range over the buses, and --json every bus.
    """
    if client.get_publication(market_id, "clearing").kind == "auction":
        _show_access(output, _at_buses(client.get_access_prices(market_id), buses), bool(buses))
        return
    periods = _at_buses(client.get_prices(market_id), buses)
    if buses:
        header = ["Bus", "DLMP", "Energy", "Congestion", "Voltage", "Loss", "Reactive"]
        rows = [(p.period, p.start, bus, *_in_parts(p, bus)) for p in periods for bus in p.dlmp]
    else:
        header = ["Wholesale", "Lowest DLMP", "Highest DLMP"]
        rows = [(p.period, p.start, money(p.wholesale_price), *_range(p.dlmp)) for p in periods]
    output.show(periods, lambda: print_table(["Period", "Start", *header], rows))


@command.command("balancing")
@market_argument
@_bus_flag
@version_flag
@connected
def balancing(
    client: Client, output: Output, market_id: str, buses: tuple[str, ...], version: int | None
) -> None:
    """Show a settled market's prices per MWh of deviation."""
    periods = _at_buses(client.get_balancing_prices(market_id, version or 0), buses)
    rows: list[Sequence[object]]
    if buses:
        header = ["Bus", "Price", "Reactive"]
        rows = [
            (p.period, p.start, bus, money(price), money(p.balancing_reactive_price[bus]))
            for p in periods
            for bus, price in p.balancing_price.items()
        ]
    else:
        header = ["Lowest", "Highest"]
        rows = [(p.period, p.start, *_range(p.balancing_price)) for p in periods]
    output.show(periods, lambda: print_table(["Period", "Start", *header], rows))


@command.command("list")
@_any_market
@connected
def list_(client: Client, output: Output, market_id: str) -> None:
    """List the publications of one market, or of all."""
    output.table(client.list_publications(market_id), PUBLICATION)


@command.command("watch")
@_any_market
@click.option("--cursor", default="", help="Resume after the publication that had this cursor.")
@click.option("--count", type=click.IntRange(1, 10**9), metavar="N", help="Stop after this many.")
@connected
def watch(client: Client, output: Output, market_id: str, cursor: str, count: int | None) -> None:
    """Print a line for every publication, past and future."""
    if market_id:
        client.get_market(market_id)  # A mistyped id would be waited on for ever.
    for new in islice(client.watch_publications(market_id, cursor), count):
        output.line(new, f"{new.market_id}: {new.stage} version {new.version}, cursor {new.cursor}")


def _show_access(output: Output, periods: Sequence[AccessPrices], in_detail: bool) -> None:
    rows: list[Sequence[object]] = []
    for p in periods:
        sides = (
            ("injection", p.injection_price, p.injection_parts),
            ("withdrawal", p.withdrawal_price, p.withdrawal_parts),
        )
        for direction, prices, parts in sides:
            first = p.period, p.start, direction
            if not in_detail:
                rows.append((*first, *_range(prices)))
                continue
            for bus, part in parts.items():
                figures = prices[bus], part.operating_cost, part.congestion, part.voltage
                rows.append((*first, bus, *map(money, figures)))
    detail = ["Bus", "Price", "Operating cost", "Congestion", "Voltage"]
    header = ["Period", "Start", "Direction", *(detail if in_detail else ["Lowest", "Highest"])]
    output.show(periods, lambda: print_table(header, rows))


def _at_buses(periods: list[Prices], buses: Sequence[str]) -> list[Prices]:
    """The periods with only some buses' prices; with all, if none is named."""
    if not buses:
        return periods
    by_bus = [name for name, value in periods[0] if isinstance(value, dict)]
    if unknown := [bus for bus in buses if bus not in vars(periods[0])[by_bus[0]]]:
        raise InputError(Problem("--bus", f"the feeder has no bus {bus!r}") for bus in unknown)
    return [
        p.model_copy(update={name: {bus: vars(p)[name][bus] for bus in buses} for name in by_bus})
        for p in periods
    ]


def _in_parts(prices: PeriodPrices, bus: str) -> list[Numeral]:
    parts = prices.dlmp_parts[bus]
    figures = prices.dlmp[bus], parts.energy, parts.congestion, parts.voltage, parts.loss
    return [*map(money, figures), money(prices.reactive_price[bus])]


def _range(by_bus: dict[str, float]) -> tuple[Numeral, Numeral]:
    return money(min(by_bus.values())), money(max(by_bus.values()))
