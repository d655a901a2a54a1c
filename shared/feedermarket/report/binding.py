"""The limits that bind, each once, with its periods and what more room is worth."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from feedermarket.access.results import AuctionPeriod, PricedLimit
from feedermarket.core.errors import in_periods
from feedermarket.dayahead.results import BindingLimit, PeriodResult
from feedermarket.explain.faces import whole_limits
from feedermarket.grid.feeder import Bus
from feedermarket.grid.limits import Limit
from feedermarket.report.labels import Market, Units, cash
from feedermarket.report.wording import TRADE_LIMITS, span

BINDING_COLUMNS = ("Limit", "Periods", "Highest shadow price")
SHADOW_PRICE = "A shadow price is what more room is worth for an hour"
_VOLTAGE_STEP_PU = 0.01

# A limit's name, and what its price is per.
_Key = tuple[str, str]


def binding_rows(
    market: Market, periods: Sequence[PeriodResult | AuctionPeriod]
) -> list[tuple[str, str, str]]:
    """The `BINDING_COLUMNS` of each limit that has a price.

    Those on trade come first, so that a list cut short keeps them. Then the longest binding do.
    """
    units, buses = Units.of(market), {bus.id: bus for bus in market.feeder.buses}
    prices: defaultdict[_Key, dict[int, float]] = defaultdict(dict)
    for period in periods:
        if isinstance(period, PeriodResult) and round(period.utilization_price, 6):
            prices["utilization policy", "MWh"][period.period] = period.utilization_price
        priced: Sequence[BindingLimit | PricedLimit] = period.binding_limits
        for binding in whole_limits(priced):
            # A rating's two directions have one name, and each has a price of its own.
            per, factor = _plain_unit(binding.limit, buses)
            own = prices[str(binding.limit).removeprefix("the "), per]
            own[period.period] = max(own.get(period.period, 0), factor * binding.shadow_price)
    longest_first = sorted(prices.items(), key=lambda item: (-len(item[1]), -max(item[1].values())))
    return [
        (
            name,
            in_periods(by_period).partition(" ")[2],
            f"{cash(max(by_period.values()))} per {per}",
        )
        for (name, per), by_period in [*_trade_prices(periods, units), *longest_first]
    ]


def _plain_unit(limit: Limit, buses: dict[str, Bus]) -> tuple[str, float]:
    """What a shadow price is shown per, and the factor that takes the published one there."""
    if not limit.is_voltage:
        return "A" if limit.unit == "A" else f"{limit.unit}h", 1
    # It is published per unit of squared voltage, and d(V²) = 2 V dV.
    bus = buses[limit.element]
    limit_pu = bus.v_max_pu if limit.kind == "voltage_max" else bus.v_min_pu
    return f"{_VOLTAGE_STEP_PU} pu", 2 * limit_pu * _VOLTAGE_STEP_PU


def _trade_prices(
    periods: Sequence[PeriodResult | AuctionPeriod], units: Units
) -> Iterator[tuple[_Key, dict[int, float]]]:
    days = [period for period in periods if isinstance(period, PeriodResult)]
    for key, name in TRADE_LIMITS.items():
        if found := {p.period: x for p in days for x in p.trade_limits if x.key == key}:
            size = span(units.scale * limit.mw for limit in found.values())
            prices = {number: limit.shadow_price for number, limit in found.items()}
            yield (f"{name}, {size} {units.power_unit} (`{key}`)", "MWh"), prices


def without_limits(periods: Sequence[PeriodResult | AuctionPeriod]) -> str:
    """What binds where no limit of the feeder does."""
    if by_penalty := [own.period for own in periods if getattr(own, "penalty_part", None)]:
        return f"the power balance, at its penalty, in {in_periods(by_penalty)}"
    return "nothing"
