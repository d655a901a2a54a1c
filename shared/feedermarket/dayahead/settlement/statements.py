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
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.period import Period
from feedermarket.dayahead.resources import PeriodResource
from feedermarket.dayahead.results import PeriodResult, SettledPeriod
from feedermarket.dayahead.settlement.trades import BalancingTrades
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
            lines[unit.participant] += (
                priced_line(result.period, unit.id, item, quantity * hours, measure, price)
                for item, measure, quantity, price in items
                if abs(quantity * hours) > LEAST_QUANTITY
                and (measure == "MWh" or _pays_reactive(case, price))
            )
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
    return close_accounts(lines, wholesale, notes, dso_notes)


def _scheduled_items(
    unit: PeriodResource, result: PeriodResult
) -> Iterator[tuple[str, str, float, float]]:
    for item, sold_mw in unit.energy_lines(result.awards[unit.id]):
        yield item, "MWh", sold_mw, figure_at(result, "dlmp", unit)
    sold_mvar = _sold_mw(unit, result) * unit.q_ratio
    yield "reactive", "Mvarh", sold_mvar, figure_at(result, "reactive_price", unit)


def _uninstructed_items(
    case: Case, unit: PeriodResource, settled: SettledPeriod
) -> Iterator[tuple[str, str, float, float]]:
    delivery = settled.deliveries[unit.id]
    if extra_mw := delivery.uninstructed_mw:
        reactive_price = figure_at(settled, "balancing_reactive_price", unit)
        yield "uninstructed_deviation", "MWh", extra_mw, figure_at(settled, "balancing_price", unit)
        yield "uninstructed_reactive", "Mvarh", extra_mw * unit.q_ratio, reactive_price
        if (penalty := case.deviation_penalty) and penalty.price:
            instructed_mw = abs(delivery.energy_mw - unit.sign * extra_mw)
            tolerance_mw = max(penalty.tolerance_mw, penalty.tolerance_share * instructed_mw)
            yield "deviation_penalty", "MWh", min(tolerance_mw - abs(extra_mw), 0), penalty.price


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


def _pays_reactive(case: Case, price: float) -> bool:
    return case.settlement == "energy_and_reactive" and abs(price) > LEAST_PRICE
