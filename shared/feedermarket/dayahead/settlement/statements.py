"""Settlement by (38)–(39), with reactive power as lines of its own in both stages.

A resource is dispatched against its DLMP plus `q_ratio` times the reactive price, so paying the
DLMP alone (the `energy_only` rule) can leave it out of pocket when a voltage limit binds.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.core.money import Line, Note, Statement, close_accounts, priced_line, to_decimal
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.problem.limit_rows import LimitRows
from feedermarket.dayahead.resources.kinds import Renewable
from feedermarket.dayahead.results import PeriodResult

# Sales and purchases stand apart, so that each has a meaningful mean price over scenarios.
_BALANCING_ITEMS = (
    ("balancing_sold", "MWh"),
    ("balancing_bought", "MWh"),
    ("balancing_reactive_sold", "Mvarh"),
    ("balancing_reactive_bought", "Mvarh"),
)
# A smaller quantity or reactive price is the solver's rounding, and gets no line.
_LEAST_QUANTITY, _LEAST_PRICE = 5e-10, 5e-7


def balancing_trades(
    limits: LimitRows, deviation_mw: Floats, price: Floats, reactive_price: Floats
) -> Floats:
    """Resources by balancing items by (quantity, amount), per hour, summed over scenarios.

    The prices are scenarios by buses.
    """
    trades = []
    for quantity, prices in (deviation_mw, price), (deviation_mw * limits.q_ratio, reactive_price):
        own_price = prices[:, limits.bus]
        for side in np.maximum(quantity, 0), np.minimum(quantity, 0):
            trades.append([side.sum(axis=0), (side * own_price).sum(axis=0)])
    return np.array(trades).transpose(2, 0, 1)


def statements(periods: Sequence[tuple[Case, PeriodResult, Floats]]) -> tuple[Statement, ...]:
    """Every account, from each period's case, result and balancing trades."""
    lines: dict[str, list[Line]] = {unit.participant: [] for unit in periods[0][0].resources}
    wholesale: list[Line] = []
    policy_cost: defaultdict[tuple[str, str], float] = defaultdict(float)
    for case, result, trades in periods:
        hours = case.period_hours
        if result.import_mw > _LEAST_QUANTITY:
            bought_mwh, price = result.import_mw * hours, result.wholesale_price
            wholesale.append(priced_line(result.period, "", "wholesale", bought_mwh, "MWh", price))
        for unit, own_trades in zip(case.resources, trades.tolist(), strict=True):
            sold_mw = unit.sign * result.awards[unit.id].energy_mw
            items = [
                ("energy", "MWh", sold_mw, result.dlmp[unit.bus]),
                ("reactive", "Mvarh", sold_mw * unit.q_ratio, result.reactive_price[unit.bus]),
                *_balancing_items(own_trades),
            ]
            lines[unit.participant] += (
                priced_line(result.period, unit.id, item, quantity * hours, measure, price)
                for item, measure, quantity, price in items
                if abs(quantity * hours) > _LEAST_QUANTITY
                and (measure == "MWh" or _pays_reactive(case, price))
            )
            if isinstance(unit, Renewable) and result.utilization_price:
                policy_cost[unit.participant, unit.id] += result.utilization_price * sold_mw * hours

    notes = defaultdict(list)
    text = "expected cost of the utilization policy: scheduled MWh at the utilization price"
    for (participant, site), cost in policy_cost.items():
        notes[participant].append(Note(resource=site, text=text, amount=to_decimal(-cost)))
    dso_notes = []
    if periods[0][0].network_model == "ac":
        surplus = to_decimal(sum(_loss_surplus(case, result) for case, result, _ in periods))
        text = "loss surplus: the loss parts of the prices paid, less the energy lost"
        dso_notes.append(Note(resource="", text=text, amount=surplus))
    return close_accounts(lines, wholesale, notes, dso_notes)


def _loss_surplus(case: Case, result: PeriodResult) -> float:
    """Marginal losses are about twice the mean ones, so their price collects a surplus."""
    energy_price = result.dlmp_parts[case.feeder.substation].energy
    surplus = -energy_price * result.import_mw
    for unit in case.resources:
        sold_mw = unit.sign * result.awards[unit.id].energy_mw
        surplus -= (energy_price + result.dlmp_parts[unit.bus].loss) * sold_mw
    return surplus * case.period_hours


def _balancing_items(trades: list[list[float]]) -> Iterator[tuple[str, str, float, float]]:
    for (item, measure), (quantity, amount) in zip(_BALANCING_ITEMS, trades, strict=True):
        if quantity:
            yield item, measure, quantity, amount / quantity


def _pays_reactive(case: Case, price: float) -> bool:
    return case.settlement == "energy_and_reactive" and abs(price) > _LEAST_PRICE
