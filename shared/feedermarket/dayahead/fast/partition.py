"""Adaptive partitions (Song and Luedtke 2015): solve a sample through a few averaged scenarios.

The master bounds the optimal cost from below, and balancing every scenario under its schedule
bounds it from above. Averaging loses nothing within a cell whose scenarios share their prices, so
the other cells are split by price until the bounds meet. The master's prices, copied from each cell
to its scenarios, are then optimal duals of the whole two-stage problem.
"""

import numpy as np

from feedermarket.core.arrays import Floats, Indices
from feedermarket.dayahead.balancing.balancer import Balanced, Balancer
from feedermarket.dayahead.fast.first_stage import FirstStage
from feedermarket.dayahead.fast.master import Master
from feedermarket.dayahead.problem.by_row import ByRow
from feedermarket.numerics.linear_program import Optimum

_FIRST_CELLS = 8


class Partition:
    """One period's scenarios, the cell of each, and how they were last balanced."""

    def __init__(
        self, first: FirstStage, balancer: Balancer, output_mw: Floats, start: Balanced | None
    ) -> None:
        self.first, self.balancer, self.output_mw = first, balancer, output_mw
        self.master, self.hint = Master(first, balancer.penalty), start
        if start is None:
            self.cell = first.offers.bands(output_mw, _FIRST_CELLS)
        else:
            self.cell = _split(np.zeros(len(output_mw), dtype=np.intp), start.prices.table)
        self._describe_cells()

    def balance(self, optimum: Optimum) -> Balanced:
        return self.balancer.balance(self.first.schedule(optimum), self.output_mw)

    def grow(self, optimum: Optimum) -> bool:
        return self.master.grow(optimum)

    def balancing_cost(self, optimum: Optimum) -> float:
        return self.master.balancing_cost(optimum)

    def prices(self, optimum: Optimum) -> ByRow:
        """By scenario."""
        return self.master.prices(optimum)[self.cell]

    def refine(self, balanced: Balanced, optimum: Optimum) -> bool:
        """False if nothing is left to split, so that the rest of the gap is rounding."""
        finer = _split(self.cell, balanced.prices.table)
        if finer.max() == self.cell.max():
            return False
        self.cell, self.hint = finer, balanced
        self._describe_cells()
        return True

    def _describe_cells(self) -> None:
        order, size = np.argsort(self.cell, kind="stable"), np.bincount(self.cell)
        starts = size.cumsum() - size
        mean_mw = np.add.reduceat(self.output_mw[order], starts) / size[:, None]
        self.master.set_cells(size / len(order), mean_mw, self.hint and self.hint.of(order[starts]))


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
