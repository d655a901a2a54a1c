"""A summary's table of prices and power over time: by period, or by hour if those are many."""

from collections.abc import Callable, Iterable, Sequence
from itertools import groupby
from operator import attrgetter
from statistics import fmean
from typing import Generic, TypeVar

from feedermarket.access.auction import Auction, Direction
from feedermarket.access.results import AuctionPeriod, AuctionResult
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.results import DayResult, PeriodResult, SettledPeriod, Settlement
from feedermarket.grid.connection import port_figures
from feedermarket.report.labels import Units, cash, time_labels
from feedermarket.report.totals import curtailed_mw
from feedermarket.report.untraded import sold_awards, untraded_buses
from feedermarket_cli.console import print_lines, print_section

# The hours of the longest day.
_MOST_ROWS = 25
_UNTRADED, _UNSOLD = "*", "-"

Period = TypeVar("Period", PeriodResult, SettledPeriod, AuctionPeriod)


def print_day_table(case: Case, result: DayResult) -> None:
    table = _Table(case, result.periods)
    table.add_mean("Wholesale", attrgetter("wholesale_price"), cash)
    table.add_range(" DLMP", lambda period: _bus_prices(case, period, "dlmp"))
    table.add_power("Import", attrgetter("import_mw"))
    if any(period.export_mw for period in result.periods):
        table.add_power("Export", attrgetter("export_mw"))
    table.add_cost(attrgetter("expected_cost"))
    over = " and their phases" * case.feeder.has_phases
    table.print(f"Prices per MWh, wholesale and at the buses{over} (DLMP)")


def print_settlement_table(case: Case, settlement: Settlement) -> None:
    table = _Table(case, settlement.periods)
    table.add_range("", lambda period: _bus_prices(case, period, "balancing_price"))
    for name, field in ("Bought", "balancing_purchase_mw"), ("Sold", "balancing_sale_mw"):
        if any(getattr(period, field) for period in settlement.periods):
            table.add_power(name, attrgetter(field))
    table.add_power("Spilled", lambda period: curtailed_mw(period)[0])
    table.add_power("Shed", lambda period: curtailed_mw(period)[1])
    table.add_cost(attrgetter("cost"))
    table.print(f"Balancing prices per MWh{' over all phases' * case.feeder.has_phases}")


def print_auction_table(auction: Auction, result: AuctionResult) -> None:
    table = _Table(auction, result.periods)

    def add(direction: Direction) -> None:
        sold_mw = attrgetter(f"{direction}_mw")
        table.add_power(direction.capitalize(), lambda period: sum(map(sold_mw, period.awards)))
        table.add_range(
            "", lambda p: ((p.price_at(own, direction), "") for own in sold_awards(p, direction))
        )

    add("injection")
    add("withdrawal")
    table.print("Access sold, and the prices paid per MW and hour")


def _bus_prices(
    case: Case, period: PeriodResult | SettledPeriod, name: str
) -> Iterable[tuple[float, str]]:
    """Each price with its mark: by bus, or where there are phases, on each and between each two."""
    untraded = untraded_buses(case, period)
    by_port = [(bus, price) for (bus, _), price in port_figures(period, name).items()]
    prices = by_port or getattr(period, name).items()
    return ((price, _UNTRADED * (bus in untraded)) for bus, price in prices)


class _Table(Generic[Period]):
    """Built a column at a time. Where a row has several periods, its heading says what it takes."""

    def __init__(self, market: Case | Auction, periods: Sequence[Period]) -> None:
        self.units: Units = Units.of(market)
        self.rows: list[list[Period]] = [[period] for period in periods]
        if len(periods) > _MOST_ROWS:
            # With its offset, since a clock may show one hour twice.
            self.rows = [list(own) for _, own in groupby(periods, lambda p: f"{p.start:%F %H%z}")]
        self.is_pooled: bool = len(self.rows) < len(periods)
        times: list[str] = time_labels([row[0].start for row in self.rows], market.timezone)
        is_hourly = self.is_pooled or market.period_minutes == 60
        self.columns = [["Hour" if is_hourly else "Start", *times]]

    def add_mean(
        self, name: str, figure: Callable[[Period], float], shown: Callable[[float], str]
    ) -> None:
        heading = f"Mean {name[0].lower()}{name[1:]}" if self.is_pooled else name
        self.columns.append([heading, *(shown(fmean(map(figure, row))) for row in self.rows)])

    def add_power(self, name: str, mw: Callable[[Period], float]) -> None:
        self.add_mean(f"{name} {self.units.power_unit}", mw, self.units.figure)

    def add_cost(self, cost: Callable[[Period], float]) -> None:
        heading = "Total cost" if self.is_pooled else "Cost"
        self.columns.append([heading, *(cash(sum(map(cost, row))) for row in self.rows)])

    def add_range(self, noun: str, prices: Callable[[Period], Iterable[tuple[float, str]]]) -> None:
        """The lowest and the highest of some prices, each of which comes with its mark."""
        lowest, highest = [f"Lowest{noun}"], [f"Highest{noun}"]
        for row in self.rows:
            found = [price for period in row for price in prices(period)]
            for column, sign in (lowest, 1), (highest, -1):
                # Of two equal prices, the one that is paid.
                end = min(((sign * price, mark) for price, mark in found), default=None)
                column.append(cash(sign * end[0]) + end[1] if end else _UNSOLD)
        self.columns += lowest, highest

    def print(self, title: str) -> None:
        header, *rows = zip(*self.columns, strict=True)
        print_section(title + self.units.in_currency, header, rows)
        cells = [cell for row in rows for cell in row]
        if any(cell.endswith(_UNTRADED) for cell in cells):
            print_lines(f"{_UNTRADED} Nothing trades at this price.")
        if _UNSOLD in cells:
            print_lines("A dash means that none is sold, so no price is paid.")
