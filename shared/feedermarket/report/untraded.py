"""Prices at which nothing trades. They are marked, and set no scale.

Every bus has a price, even where nobody bids. There it can be far above any that is paid.
"""

from collections.abc import Mapping

from feedermarket.access.auction import DIRECTIONS, Auction
from feedermarket.access.results import AccessAward, AuctionPeriod
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.results import PeriodResult, SettledPeriod
from feedermarket.numerics.tolerances import WATT_MW

# An idle bus's price is like the paid ones if within their spread of them, or this share of them.
_ALIKE_SHARE = 0.25


def sold_awards(period: AuctionPeriod, direction: str) -> list[AccessAward]:
    """The awards that pay a price in this direction."""
    return [award for award in period.awards if getattr(award, f"{direction}_mw") >= WATT_MW]


def untraded_buses(case: Case, period: PeriodResult | SettledPeriod) -> set[str]:
    """Those where nothing trades, at a price unlike any that is paid.

    Most buses of a large feeder are mere junctions, whose prices follow their neighbours'.
    """
    if isinstance(period, PeriodResult):
        prices, at_sources_mw = period.dlmp, period.position_mw
        traded_mw = {name: award.energy_mw for name, award in period.awards.items()}
    else:
        prices = period.balancing_price
        at_sources_mw = period.balancing_purchase_mw + period.balancing_sale_mw
        traded_mw = {name: own.deviation_mw for name, own in period.deliveries.items()}
    traded = {unit.bus for unit in case.resources if abs(traded_mw[unit.id]) >= WATT_MW}
    if abs(at_sources_mw) >= WATT_MW:
        traded.update(source.bus for source in case.feeder.all_sources)
    return _far_from(prices, [prices[bus] for bus in traded]) if traded else set(prices)


def untraded_products(
    market: Case | Auction, period: PeriodResult | AuctionPeriod, bus: str
) -> set[str]:
    """Of `energy`, `injection` and `withdrawal`, those whose price there is to be marked."""
    if isinstance(period, AuctionPeriod):
        return {d for d in DIRECTIONS if all(own.bus != bus for own in sold_awards(period, d))}
    assert isinstance(market, Case)
    return {"energy"} if bus in untraded_buses(market, period) else set()


def _far_from(prices: Mapping[str, float], paid: list[float]) -> set[str]:
    low, high = min(paid), max(paid)
    margin = max(high - low, _ALIKE_SHARE * max(abs(low), abs(high)), 1)
    return {bus for bus, price in prices.items() if not low - margin <= price <= high + margin}
