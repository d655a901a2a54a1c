"""Settlement by (38)–(39), with reactive power as lines of its own in both stages.

A resource is dispatched against its DLMP plus `q_ratio` times the reactive price, so paying the
DLMP alone (the `energy_only` rule) can leave it out of pocket when a voltage limit binds.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from operator import attrgetter

from feedermarket.core.money import (
    LEAST_PRICE,
    LEAST_QUANTITY,
    Line,
    Note,
    Statement,
    close_accounts,
    priced_line,
    to_decimal,
)
from feedermarket.core.price_limits import settled_prices
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.period import Period
from feedermarket.dayahead.resources import PeriodResource
from feedermarket.dayahead.results import PeriodResult, SettledPeriod
from feedermarket.dayahead.settlement.trades import BalancingTrades, Item
from feedermarket.grid.connection import figure_at


def statements(
    case: Case,
    periods: Sequence[tuple[Period, PeriodResult, BalancingTrades]],
    settled: Sequence[SettledPeriod] = (),
) -> tuple[Statement, ...]:
    """Every account, from each period's result and balancing trades."""
    lines: dict[str, list[Line]] = {unit.participant: [] for unit in case.resources}
    wholesale: list[Line] = []
    policy_cost: defaultdict[tuple[str, str], float] = defaultdict(float)
    limits_cost = 0.0
    for period, result, trades in periods:
        hours = period.hours
        wholesale += (
            priced_line(result.period, "", item, mw * hours, "MWh", price)
            for item, mw, price in period.trade.lines(result.position_mw, trades.wholesale)
            if abs(mw) > LEAST_QUANTITY
        )
        for index, unit in enumerate(period.resources):
            items = [*_scheduled_items(unit, result), *trades.items(index)]
            if settled:
                items += _uninstructed_items(case, unit, settled[result.period - 1])
            for name, measure, quantity, price, unlimited_price in items:
                if measure != "MWh" and case.settlement == "energy_only":
                    continue
                limits_cost += quantity * hours * (price - unlimited_price)
                is_priced = measure == "MWh" or abs(price) > LEAST_PRICE
                if is_priced and abs(quantity * hours) > LEAST_QUANTITY:
                    line = priced_line(
                        result.period, unit.id, name, quantity * hours, measure, price
                    )
                    lines[unit.participant].append(line)
            if unit.counted_by_policy and result.utilization_price:
                cost = result.utilization_price * _sold_mw(unit, result) * hours
                policy_cost[unit.participant, unit.id] += cost

    notes = defaultdict(list)
    text = "expected cost of the utilization policy: scheduled MWh at the utilization price"
    for (participant, site), cost in policy_cost.items():
        notes[participant].append(Note(resource=site, text=text, amount=to_decimal(-cost)))
    dso_notes = []
    if case.network_model != "linear":
        surplus = to_decimal(sum(_loss_surplus(period, result) for period, result, _ in periods))
        text = "loss surplus: the loss parts of the prices paid, less the energy lost"
        dso_notes.append(Note(resource="", text=text, amount=surplus))
    if effect := to_decimal(-limits_cost):
        text = "price floor and cap: what settling within them changed in this total"
        dso_notes.append(Note(resource="", text=text, amount=effect))
    return close_accounts(lines, wholesale, notes, dso_notes)


def _prices(
    period: PeriodResult | SettledPeriod, unit: PeriodResource, key: str, reactive_key: str
) -> tuple[tuple[float, float], tuple[float, float]]:
    """A resource's active and then its reactive price: as settled, and with no floor or cap."""
    price, reactive_price = figure_at(period, key, unit), figure_at(period, reactive_key, unit)
    settled, settled_reactive = settled_prices(period, price, reactive_price, unit.q_ratio)
    return (float(settled), price), (float(settled_reactive), reactive_price)


def _scheduled_items(unit: PeriodResource, result: PeriodResult) -> Iterator[Item]:
    active, reactive = _prices(result, unit, "dlmp", "reactive_price")
    for name, sold_mw in unit.energy_lines(result.awards[unit.id]):
        yield Item(name, "MWh", sold_mw, *active)
    yield Item("reactive", "Mvarh", _sold_mw(unit, result) * unit.q_ratio, *reactive)


def _uninstructed_items(case: Case, unit: PeriodResource, settled: SettledPeriod) -> Iterator[Item]:
    delivery = settled.deliveries[unit.id]
    if extra_mw := delivery.uninstructed_mw:
        active, reactive = _prices(settled, unit, "balancing_price", "balancing_reactive_price")
        yield Item("uninstructed_deviation", "MWh", extra_mw, *active)
        yield Item("uninstructed_reactive", "Mvarh", extra_mw * unit.q_ratio, *reactive)
        if (penalty := case.deviation_penalty) and penalty.price:
            instructed_mw = abs(delivery.energy_mw - unit.sign * extra_mw)
            tolerance_mw = max(penalty.tolerance_mw, penalty.tolerance_share * instructed_mw)
            charged_mw = min(tolerance_mw - abs(extra_mw), 0)
            yield Item("deviation_penalty", "MWh", charged_mw, penalty.price, penalty.price)


def _sold_mw(unit: PeriodResource, result: PeriodResult) -> float:
    return unit.sold_mw(result.awards[unit.id])


def _loss_surplus(period: Period, result: PeriodResult) -> float:
    """Marginal losses are about twice the mean ones, so their price collects a surplus."""
    energy_price = result.dlmp_parts[period.feeder.substation].energy
    surplus = -energy_price * result.position_mw
    for unit in period.resources:
        loss = figure_at(result, "dlmp_parts", unit, attrgetter("loss"))
        surplus -= (energy_price + loss) * _sold_mw(unit, result)
    return surplus * period.hours
