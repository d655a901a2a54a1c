"""Adaptive partitions (Song and Luedtke 2015): solve a sample through a few averaged scenarios.

The master bounds the optimal cost from below, and balancing every scenario under its schedule
bounds it from above. Averaging loses nothing within a cell whose scenarios share their prices, so
the other cells are split by price until the bounds meet. The master's prices, copied from each cell
to its scenarios, are then optimal duals of the whole two-stage problem.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from feedermarket.core.arrays import Floats, Indices
from feedermarket.dayahead.balancing.balancer import Balanced, Balancer
from feedermarket.dayahead.engine import DayProblem, Directions, NoFeasibleScheduleError
from feedermarket.dayahead.fast.day_program import DayProgram
from feedermarket.dayahead.fast.first_stage import FirstStage
from feedermarket.dayahead.fast.master import Master
from feedermarket.numerics.linear_program import InfeasibleProgramError, Optimum
from feedermarket.numerics.tolerances import is_no_dearer

_FIRST_CELLS = 8
# With more priced rows than this in a scenario, pivots in the master become dear.
_MANY_PRICES = 4


class Partition:
    """One period's scenarios, the cell of each, and how they were last balanced."""

    def __init__(
        self, first: FirstStage, balancer: Balancer, output_mw: Floats, start: Balanced | None
    ) -> None:
        self.first, self.balancer, self.output_mw = first, balancer, output_mw
        self.master, self.hint = Master(first, balancer.penalty), start
        count = len(output_mw)
        if start is None:
            rank = np.argsort(np.argsort(first.offers.net_mw(output_mw), kind="stable"))
            self.cell = rank * min(_FIRST_CELLS, count) // count
        else:
            self.cell = _split(np.zeros(count, dtype=np.intp), start.prices.table)
        self._describe_cells()

    def balance(self, optimum: Optimum) -> Balanced:
        return self.balancer.balance(self.first.schedule(optimum), self.output_mw)

    def refine(self, balanced: Balanced) -> bool:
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


@dataclass(frozen=True)
class Round:
    """The master's optimum, and by period: the scenarios under it, and its cost per hour."""

    optimum: Optimum
    balanced: list[Balanced]
    costs: list[float]
    lower: float

    @property
    def upper(self) -> float:
        return sum(self.costs)


class PartitionedDay(DayProgram):
    """`starts` are each period's scenarios balanced under a good schedule, if one is known."""

    def __init__(
        self, day: DayProblem, balancers: Sequence[Balancer], starts: Sequence[Balanced | None]
    ) -> None:
        super().__init__(day, [balancer.offers for balancer in balancers])
        samples = [problem.output_mw for problem in day.periods]
        self.partitions = list(map(Partition, self.stages, balancers, samples, starts))

    def rounds(self, directions: Directions | None = None) -> Iterator[Round]:
        """Ever tighter bounds, of which the last are optimal."""
        self.direct(directions)
        while True:
            self._approach()
            optimum = self._solve_master()
            balanced = [partition.balance(optimum) for partition in self.partitions]
            costs = [
                own.expected_cost + first.both_ways_cost(optimum)
                for first, own in zip(self.stages, balanced, strict=True)
            ]
            lower = optimum.cost - sum(first.damping_cost(optimum) for first in self.stages)
            yield Round(optimum, balanced, costs, lower)
            refined = [
                partition.refine(own)
                for partition, own, cost in zip(self.partitions, balanced, costs, strict=True)
                if not is_no_dearer(
                    cost, cost - own.cost.mean() + partition.master.balancing_cost(optimum)
                )
            ]
            if not any(refined):
                return

    def _approach(self) -> None:
        """Find a good basis for many new cells, starting from a schedule near the optimum.

        While the schedule is held the cells are apart, and a pivot touches one of them, not all.
        """
        held = [
            (partition.first, hint.schedule)
            for partition in self.partitions
            if (hint := partition.hint)
            and np.count_nonzero(hint.prices.table) > _MANY_PRICES * len(hint.cost)
        ]
        with suppress(InfeasibleProgramError):
            for share in (0.0, 0.05) if held else ():
                for first, schedule in held:
                    first.hold_near(schedule, share)
                self.program.solve()
        for first, schedule in held:
            first.hold_near(schedule, 1.0)
        for partition in self.partitions:
            partition.hint = None

    def _solve_master(self) -> Optimum:
        """The optimum over every limit and action, whether it has been added or not."""
        while True:
            try:
                optimum = self.program.solve()
            except InfeasibleProgramError:
                raise NoFeasibleScheduleError from None
            grown = [partition.master.grow(optimum) for partition in self.partitions]
            if not any(grown):
                return optimum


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
