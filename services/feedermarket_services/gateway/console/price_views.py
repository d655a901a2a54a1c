"""The report's figures and tables, from what is public alone."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from feedermarket.api.maps import outline_of
from feedermarket.client import AccessPrices, FeederMap, PeriodPrices
from feedermarket.core.errors import in_periods, listed
from feedermarket.dayahead.case import Case
from feedermarket.grid.connection import port_figures
from feedermarket.report.feeder_map import price_map
from feedermarket.report.labels import Units, cash, moment_label
from feedermarket.report.page import GREY, Alert, Part, Section, render_sections
from feedermarket.report.plots import Axes, widest_period
from feedermarket.report.sections import price_range
from feedermarket.report.table import TidyTable
from feedermarket_services.gateway.console.published import Period, Prices, Product

# A smaller excess prints as 0.00.
_VISIBLE = 0.005
_BY_PHASE = (
    "The figures show the price of power spread equally over a bus's phases. "
    "Each phase's own is given with the reasons for it."
)


class FeederView(NamedTuple):
    markup: str
    # In the order in which the figures draw them.
    buses: Sequence[str]
    first_period: int


def whole_feeder(prices: Prices, chart: FeederMap) -> FeederView:
    axes = Axes(Case.model_construct(**vars(prices.terms.horizon), feeder=outline_of(chart)))
    first = prices.products[0]
    lead: list[Part] = [*cautions(prices)]
    lead += [_BY_PHASE] if port_figures(first.periods[0], first.field) else []
    figures: list[Part] = []
    grids = [axes.by_phase(own.periods, own.field) for own in prices.products]
    for (name, unit, _, _, periods), grid in zip(prices.products, grids, strict=True):
        # Where nothing trades is not public, so no price is marked for it.
        unmarked = np.zeros(grid.shape, bool)
        paid = [own.wholesale_price for own in periods if isinstance(own, PeriodPrices)]
        wholesale = [axes.steps("Wholesale", paid, color=GREY, dash="dot")] if paid else []
        over_time = price_range(axes, name, grid, *wholesale)
        figures += [
            price_map(f"{name} on the feeder", unit, axes.feeder, grid, unmarked),
            replace(over_time, y=f"Price ({unit})"),
            replace(axes.heatmap(f"{name} by bus and time", unit, grid, unmarked), wide=False),
        ]
    if settled := prices.balancing:
        figures.append(
            price_range(axes, settled.name, axes.by_phase(settled.periods, settled.field))
        )
    widest = widest_period(*grids)
    sections = [Section("", lead or ["Choose a bus on the map to see why it has its price."])]
    markup = render_sections([*sections, Section("", figures)], axes.period_labels, widest)
    return FeederView(markup, axes.buses, widest + 1)


def cautions(prices: Prices, bus: str | None = None, period: int | None = None) -> Iterator[Alert]:
    """Of prices that no offer set, or at which no one settles: all, or one bus's in one period."""
    units = Units(currency=prices.terms.horizon.currency)
    for product in filter(None, [*prices.products, prices.balancing]):
        found: dict[str, list[tuple[int, str]]] = {}
        for own in product.periods:
            if period in (None, own.period):
                for text, at in _oddities(product, own, units):
                    if bus in (None, at):
                        found.setdefault(text, []).append((own.period, at))
        for text, places in found.items():
            buses = dict.fromkeys(at for _, at in places)
            where = f"bus{'es' * (len(buses) > 1)} {listed(buses, 5)}"
            yield Alert(f"{product.name} at {where} in {in_periods(n for n, _ in places)}: {text}.")


def _oddities(product: Product, period: Period, units: Units) -> Iterator[tuple[str, str]]:
    """What is odd about a price, and its bus."""
    if isinstance(period, AccessPrices):
        return
    for bus in period.penalty_part:
        yield "the penalty for imbalance, and no offer, sets part of it", bus
    by_phase = ((bus, price) for (bus, _), price in port_figures(period, product.field).items())
    prices = [*product.by_bus(period.period).items(), *by_phase]
    for limit, sign, side, name in (
        (period.price_floor, -1, "below", "floor"),
        (period.price_cap, 1, "above", "cap"),
    ):
        if limit is not None:
            text = (
                f"it is {side} the {name} of {units.money(limit)}, so participants settle at that"
            )
            yield from ((text, bus) for bus, price in prices if sign * (price - limit) >= _VISIBLE)


def public_reasons(prices: Prices, bus: str, period: int) -> list[Part]:
    """The published parts of a price, for a reader who may not ask for an explanation."""
    whole, zone = prices.in_full(period), prices.terms.horizon.timezone
    when, told = f"in period {period} ({moment_label(whole.start, zone)})", list[Part]()
    for product in prices.products:
        price = product.by_bus(period)[bus]
        columns = {"Price": (price, getattr(whole, product.parts_field)[bus])}
        port_parts = port_figures(whole, product.parts_field)
        for (at, port), own in port_figures(whole, product.field).items():
            if at == bus:
                columns[f"On {port}"] = own, port_parts[at, port]
        figures = [{**vars(parts), "total": total} for total, parts in columns.values()]
        rows = [
            [part.replace("_", " ").capitalize(), *(Decimal(f"{own[part]:.2f}") for own in figures)]
            for part in figures[0]
        ]
        told.append(f"{product.name} at bus {bus} {when}: {cash(price)} {product.unit}.")
        told.append(TidyTable(["Part", *columns], rows))
    if isinstance(whole, PeriodPrices):
        told.append(
            "Energy is the price at the substation, where the wholesale price is "
            f"{cash(whole.wholesale_price)}. Loss is what more load here does to the losses."
        )
    return [*told, "Congestion and voltage are what the limits of lines and of voltage add here."]
