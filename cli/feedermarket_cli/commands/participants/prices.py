"""`feedermarket prices`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, product
from typing import TYPE_CHECKING, Any

import click

from feedermarket.core.errors import InputError, Problem
from feedermarket_cli.connecting import connected, market_argument, say_currency, version_flag
from feedermarket_cli.output import Columns, Numeral, Output, money, print_table
from feedermarket_cli.terminal import complain

if TYPE_CHECKING:
    from feedermarket.client import AccessPrices, BalancingPrices, Client, PeriodPrices, Publication
    from feedermarket.dayahead.results import PriceParts

PUBLICATION: Columns[Publication] = {
    "Market": "market_id",
    "Stage": "stage",
    "Version": "version",
    "Published": "create_time",
    "Cursor": "cursor",
    "Last resort": "last_resort",
}

# The fields that are keyed by a bus and then its phases, and those that are keyed by no bus.
_BY_PORT = "phase_", "delta_"
_CONTROLS = "taps", "capacitors"


def _read_phase(text: str) -> str:
    from feedermarket.grid.connection import read_phases

    return read_phases(text)


_bus_flag = click.option(
    "--bus", "buses", multiple=True, metavar="ID", help="Only this bus, in detail. May be repeated."
)
_phase_flag = click.option(
    "--phase",
    "phases",
    multiple=True,
    type=_read_phase,
    metavar="PHASE",
    help="Only these phases, such as a or bc. May be repeated.",
)
_any_market = click.argument("market_id", metavar="[MARKET]", default="")


@click.group("prices")
def command() -> None:
    """Read published prices, and follow publications."""


@command.command("show")
@market_argument
@_bus_flag
@_phase_flag
@connected
def show(
    client: Client, output: Output, market_id: str, buses: tuple[str, ...], phases: tuple[str, ...]
) -> None:
    """Show a cleared market's prices of energy or access.

    The table gives each period's range over the buses and their phases, and --json every price.
    Both have the positions of any regulators and switched capacitors.
    """
    view = _View(buses, phases)
    if client.get_publication(market_id, "clearing").kind == "auction":
        _show_access(output, view.narrow(client.get_access_prices(market_id)), view)
    else:
        _show_energy(output, view.narrow(client.get_prices(market_id)), view)
    say_currency(client, output, market_id)


def _show_energy(output: Output, periods: Sequence[PeriodPrices], view: _View) -> None:
    rows: list[Sequence[object]]
    if view.buses:
        header = [
            *_heading(periods[0]),
            "DLMP",
            "Energy",
            "Congestion",
            "Voltage",
            "Loss",
            "Reactive",
        ]
        rows = [
            (p.period, p.start, *place, *map(money, (dlmp, *_in_order(parts), reactive)))
            for p in periods
            for place, dlmp, parts, reactive in view.rows(p, "dlmp", "dlmp_parts", "reactive_price")
        ]
    else:
        header = ["Wholesale", "Lowest DLMP", "Highest DLMP"]
        rows = [(p.period, p.start, money(p.wholesale_price), *_range(p, "dlmp")) for p in periods]
    _show(output, periods, header, rows)
    _warn(periods, "dlmp")


def _warn(periods: Sequence[PeriodPrices | BalancingPrices], key: str) -> None:
    from feedermarket.core.price_limits import price_warnings

    for warning in price_warnings(periods, key):
        complain("Warning", warning)


@command.command("balancing")
@market_argument
@_bus_flag
@_phase_flag
@version_flag
@connected
def balancing(
    client: Client,
    output: Output,
    market_id: str,
    buses: tuple[str, ...],
    phases: tuple[str, ...],
    version: int | None,
) -> None:
    """Show a settled market's prices per MWh of deviation."""
    view = _View(buses, phases)
    periods = view.narrow(client.get_balancing_prices(market_id, version or 0))
    rows: list[Sequence[object]]
    if buses:
        header = [*_heading(periods[0]), "Price", "Reactive"]
        rows = [
            (p.period, p.start, *place, *map(money, prices))
            for p in periods
            for place, *prices in view.rows(p, "balancing_price", "balancing_reactive_price")
        ]
    else:
        header = ["Lowest", "Highest"]
        rows = [(p.period, p.start, *_range(p, "balancing_price")) for p in periods]
    _show(output, periods, header, rows)
    _warn(periods, "balancing_price")
    say_currency(client, output, market_id)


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


@dataclass(frozen=True)
class _View:
    """The buses and phases that were asked for; all, where none is named."""

    buses: Sequence[str]
    phases: Sequence[str]

    def narrow(self, periods: Sequence[Any]) -> list[Any]:
        """The periods with only those prices."""
        figures = {name: own for name, own in periods[0] if isinstance(own, dict)}
        names = [name for name in figures if name not in _CONTROLS]
        if unknown := [bus for bus in self.buses if bus not in figures[names[0]]]:
            raise InputError(Problem("--bus", f"the feeder has no bus {bus!r}") for bus in unknown)
        narrowed = [
            p.model_copy(update={name: self._narrowed(name, vars(p)[name]) for name in names})
            for p in periods
        ]
        found = {label.split()[0] for (_, label), _ in _by_port(narrowed[0], names[0])}
        is_local = self.buses and any(_by_port(periods[0], names[0]))
        if absent := [phase for phase in self.phases if phase not in found]:
            lacks = "no bus that you named has" if is_local else "no bus has"
            raise InputError(Problem("--phase", f"{lacks} a price on {phase}") for phase in absent)
        return narrowed

    def rows(self, period: Any, *names: str) -> Iterator[tuple[Any, ...]]:
        """The cells that name each bus or phase, and its figures."""
        by_port = [dict(_by_port(period, name)) for name in names]
        for bus in vars(period)[names[0]]:
            if not self.phases:
                whole = (bus, "all") if by_port[0] else (bus,)
                yield whole, *(vars(period)[name][bus] for name in names)
            for place in (place for place in by_port[0] if place[0] == bus):
                yield place, *(figures[place] for figures in by_port)

    def _narrowed(self, name: str, by_bus: dict[str, Any]) -> dict[str, Any]:
        kept = {bus: by_bus[bus] for bus in self.buses or by_bus if bus in by_bus}
        if not (self.phases and name.startswith(_BY_PORT)):
            return kept
        return {
            bus: wanted
            for bus, ports in kept.items()
            if (wanted := {port: ports[port] for port in self.phases if port in ports})
        }


def _by_port(period: Any, name: str) -> Iterator[tuple[tuple[str, str], Any]]:
    """A figure by bus and label: on phases to the neutral, and between them."""
    from feedermarket.grid.connection import PAIRS, port_figures

    for (bus, port), figure in port_figures(period, name).items():
        yield (bus, f"{port} delta" if port in PAIRS else port), figure


def _heading(period: Any) -> list[str]:
    has_phases = any(figures for name, figures in period if name.startswith(_BY_PORT))
    return ["Bus", "Phase"] if has_phases else ["Bus"]


def _range(period: Any, name: str) -> tuple[Numeral, Numeral]:
    prices = [price for _, price in _by_port(period, name)] or vars(period)[name].values()
    return money(min(prices)), money(max(prices))


def _show_access(output: Output, periods: Sequence[AccessPrices], view: _View) -> None:
    rows: list[Sequence[object]] = []
    for p, direction in product(periods, ("injection", "withdrawal")):
        first = p.period, p.start, direction
        if not view.buses:
            rows.append((*first, *_range(p, f"{direction}_price")))
            continue
        for place, price, part in view.rows(p, f"{direction}_price", f"{direction}_parts"):
            figures = price, part.operating_cost, part.congestion, part.voltage
            rows.append((*first, *place, *map(money, figures)))
    detail = [*_heading(periods[0]), "Price", "Operating cost", "Congestion", "Voltage"]
    _show(output, periods, ["Direction", *(detail if view.buses else ["Lowest", "Highest"])], rows)


def _in_order(parts: PriceParts) -> tuple[float, ...]:
    return parts.energy, parts.congestion, parts.voltage, parts.loss


def _show(
    output: Output, periods: Sequence[Any], header: Sequence[str], rows: Sequence[Sequence[object]]
) -> None:
    def for_people() -> None:
        print_table(["Period", "Start", *header], rows)
        if controls := [name for name, _ in _positions(periods[0])]:
            click.echo("\nTaps in pu, and switched capacitors")
            positions = ((p.period, *(cell for _, cell in _positions(p))) for p in periods)
            print_table(["Period", *controls], positions)

    output.show(periods, for_people)


def _positions(period: object) -> Iterator[tuple[str, str]]:
    for name, tap in getattr(period, "taps", {}).items():
        yield name, Numeral(f"{tap:.5f}")
    for name, is_on in getattr(period, "capacitors", {}).items():
        yield name, "on" if is_on else "off"
