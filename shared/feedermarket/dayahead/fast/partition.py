"""Adaptive partitions (Song and Luedtke 2015): solve a sample through a few averaged scenarios.

The master bounds the optimal cost from below, and balancing every scenario under its schedule
bounds it from above. Averaging loses nothing within a cell whose scenarios share their prices, so
the other cells are split by price until the bounds meet. The master's prices, copied from each cell
to its scenarios, are then optimal duals of the whole two-stage problem.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from feedermarket.core.arrays import Floats, Indices
from feedermarket.dayahead.balancing.balancer import Balanced, Balancer
from feedermarket.dayahead.fast.first_stage import FirstStage
from feedermarket.dayahead.fast.master import Master
from feedermarket.dayahead.problem.by_row import ByRow
from feedermarket.dayahead.problem.schedule import Schedule
from feedermarket.numerics.tolerances import is_no_dearer

_FIRST_CELLS = 8
# With more priced rows than this in a scenario, pivots in the master become dear.
_MANY_PRICES = 4


@dataclass(frozen=True)
class Round:
    """Bounds per hour on the optimal cost, and the schedule that attains the upper one."""

    lower: float
    upper: float
    schedule: Schedule
    balanced: Balanced
    utilization_price: float
    damping_prices: Floats
    schedule_prices: ByRow
    scenario_prices: ByRow


def rounds(
    first: FirstStage, balancer: Balancer, output_mw: Floats, start: Balanced | None = None
) -> Iterator[Round]:
    """Ever tighter bounds, of which the last are optimal.

    `start` is these scenarios balanced under a good schedule, if one is known.
    """
    master = Master(first, balancer.penalty)
    count = len(output_mw)
    if start is None:
        rank = np.argsort(np.argsort(first.offers.net_mw(output_mw), kind="stable"))
        cell = rank * min(_FIRST_CELLS, count) // count
    else:
        cell = _split(np.zeros(count, dtype=np.intp), start.prices.table)
    balanced = start
    while True:
        _describe_cells(master, cell, output_mw, balanced)
        if balanced and np.count_nonzero(balanced.prices.table) > _MANY_PRICES * count:
            master.approach(balanced.schedule)
        optimum = master.solve()
        schedule = first.schedule(optimum)
        balanced = balancer.balance(schedule, output_mw)
        upper = balanced.expected_cost
        lower = optimum.cost - first.damping_cost(optimum)
        yield Round(
            lower=lower,
            upper=upper,
            schedule=schedule,
            balanced=balanced,
            utilization_price=optimum.savings[first.policy],
            damping_prices=first.damping_prices(optimum),
            schedule_prices=first.prices(optimum),
            scenario_prices=master.prices(optimum)[cell],
        )
        if is_no_dearer(upper, lower):
            return
        finer = _split(cell, balanced.prices.table)
        if finer.max() == cell.max():
            return  # Nothing is left to split, so the rest of the gap is rounding.
        cell = finer


def _split(cell: Indices, prices: Floats) -> Indices:
    """Part each cell by its scenarios' prices. Its largest part keeps its number."""
    keys = np.column_stack([prices.round(6), cell])
    order = np.lexsort(keys.T)
    starts = np.append(True, (keys[order[1:]] != keys[order[:-1]]).any(axis=1))
    part = np.empty_like(cell)
    part[order] = starts.cumsum() - 1
    origin = cell[order[starts]]
    by_size = np.lexsort((-np.bincount(part), origin))
    largest = by_size[np.append(True, np.diff(origin[by_size]) != 0)]
    number = np.full(len(origin), -1)
    number[largest] = origin[largest]
    number[number < 0] = np.arange(len(largest), len(origin))
    return number[part]


def _describe_cells(
    master: Master, cell: Indices, output_mw: Floats, balanced: Balanced | None
) -> None:
    order = np.argsort(cell, kind="stable")
    size = np.bincount(cell)
    starts = size.cumsum() - size
    mean_mw = np.add.reduceat(output_mw[order], starts) / size[:, None]
    master.set_cells(size / len(cell), mean_mw, balanced and balanced.of(order[starts]))
