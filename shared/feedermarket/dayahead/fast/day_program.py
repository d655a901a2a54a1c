"""The first stages of some periods in one linear program, tied by their links."""

from collections.abc import Sequence

import numpy as np

from feedermarket.dayahead.engine import DayProblem, Directions
from feedermarket.dayahead.fast.first_stage import FirstStage
from feedermarket.dayahead.problem.link_rows import LinkRows
from feedermarket.dayahead.problem.offers import Offers
from feedermarket.numerics.linear_program import LinearProgram, Optimum


class DayProgram:
    def __init__(self, day: DayProblem, offers: Sequence[Offers]) -> None:
        self.program = program = LinearProgram()
        pairs = zip(offers, day.periods, strict=True)
        self.stages = [FirstStage(program, own, problem) for own, problem in pairs]
        for first, problem in zip(self.stages, day.periods, strict=True):
            if problem.damping:
                first.damp(problem.damping)
        self.link_rows = None
        if day.linked:
            decisions = np.array([first.decisions for first in self.stages])
            self.link_rows = LinkRows(program, day.links, decisions)

    def direct(self, directions: Directions | None) -> None:
        if directions is not None and directions.size:
            for first, own in zip(self.stages, directions, strict=True):
                first.direct(own)

    def solve_first_stages(self, *, soft: bool = False) -> Optimum:
        """With no scenarios. A soft limit may be passed, at a cost of 1 for each MW."""
        while True:
            optimum, is_done = self.program.solve(), True
            for first in self.stages:
                if len(broken := first.broken(optimum)):
                    places, is_done = first.use(broken), False
                    if soft:
                        rows = first.schedule_rows[places, None]
                        self.program.add_columns(np.ones(len(rows)), np.inf, rows=rows, values=-1)
            if is_done:
                return optimum
