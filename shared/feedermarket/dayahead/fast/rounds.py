"""Solve a sample in rounds: the master bounds its cost from below, and balancing from above.

Each period's second stage enters the master as a `Partition` or as `Cuts`. Either is refined by
every round's balancing until the bounds meet.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from feedermarket.dayahead.balancing.balancer import Balanced, Balancer, are_many
from feedermarket.dayahead.engine import DayProblem, Directions, NoFeasibleScheduleError
from feedermarket.dayahead.fast.cuts import Cuts
from feedermarket.dayahead.fast.day_program import DayProgram
from feedermarket.dayahead.fast.partition import Partition
from feedermarket.numerics.linear_program import InfeasibleProgramError, Optimum
from feedermarket.numerics.tolerances import is_no_dearer

SecondStage = Partition | Cuts


@dataclass(frozen=True)
class Round:
    """The master's optimum, and by period: the scenarios under it, and its cost per hour.

    The scenarios are balanced when first asked for, since the lower bound alone may be enough.
    """

    optimum: Optimum
    second_stages: Sequence[SecondStage]

    @cached_property
    def balanced(self) -> list[Balanced]:
        return [second.balance(self.optimum) for second in self.second_stages]

    @cached_property
    def costs(self) -> list[float]:
        return [
            own.expected_cost + second.first.both_ways_cost(self.optimum)
            for second, own in zip(self.second_stages, self.balanced, strict=True)
        ]

    @property
    def lower(self) -> float:
        damping_cost = sum(second.first.damping_cost(self.optimum) for second in self.second_stages)
        return self.optimum.cost - damping_cost

    @property
    def upper(self) -> float:
        return sum(self.costs)


class DecomposedDay(DayProgram):
    """`starts` are each period's scenarios balanced under a good schedule, if one is known.

    Cuts need one.
    """

    def __init__(
        self,
        day: DayProblem,
        balancers: Sequence[Balancer],
        starts: Sequence[Balanced | None],
        *,
        by_cuts: bool = False,
    ) -> None:
        super().__init__(day, [balancer.offers for balancer in balancers])
        self.by_cuts, self.second_stages = by_cuts, list[SecondStage]()
        samples = [problem.output_mw for problem in day.periods]
        for first, balancer, output_mw, start in zip(
            self.stages, balancers, samples, starts, strict=True
        ):
            self.second_stages.append(
                Cuts(first, balancer, output_mw, start)
                if by_cuts and start
                else Partition(first, balancer, output_mw, start)
            )

    def rounds(self, directions: Directions | None = None) -> Iterator[Round]:
        """Ever tighter bounds, of which the last are optimal."""
        self.direct(directions)
        while True:
            self._approach()
            optimum = self.solve_master()
            yield (last := Round(optimum, self.second_stages))
            refined = [
                second.refine(own, optimum)
                for second, own, cost in zip(
                    self.second_stages, last.balanced, last.costs, strict=True
                )
                if not is_no_dearer(cost, cost - own.cost.mean() + second.balancing_cost(optimum))
            ]
            if not any(refined):
                return

    def _approach(self) -> None:
        """Find a good basis for many new cells, starting from a schedule near the optimum.

        While the schedule is held the cells are apart, and a pivot touches one of them, not all.
        """
        partitions = [second for second in self.second_stages if isinstance(second, Partition)]
        held = [
            (p.first, p.hint.schedule) for p in partitions if p.hint and are_many(p.hint.prices)
        ]
        with suppress(InfeasibleProgramError):
            for share in (0.0, 0.05) if held else ():
                for first, schedule in held:
                    first.hold_near(schedule, share)
                self.program.solve()
        for first, schedule in held:
            first.hold_near(schedule, 1.0)
        for partition in partitions:
            partition.hint = None

    def solve_master(self) -> Optimum:
        """The optimum over every limit and action, whether it has been added or not."""
        while True:
            try:
                optimum = self.program.solve()
            except InfeasibleProgramError:
                raise NoFeasibleScheduleError from None
            grown = [second.grow(optimum) for second in self.second_stages]
            if not any(grown):
                return optimum
