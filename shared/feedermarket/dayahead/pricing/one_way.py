"""Keep each store from charging and discharging in one period.

At negative prices a linear program does both, to burn energy. Wherever a store does, its direction
is fixed to that of its net output and the day is solved again, until none does. A store that ends
up idle then gets a turn at the other direction. The first solve is a bound on what that costs.
"""

from dataclasses import replace

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.dayahead.engine import (
    DayProblem,
    DaySolution,
    Directions,
    NoFeasibleScheduleError,
    Solver,
)
from feedermarket.dayahead.resources.storage import Storage
from feedermarket.numerics.tolerances import SOLVER_TOLERANCE, is_no_dearer

_MOST_TURNS = 3


class OneWay:
    def __init__(self, day: DayProblem, solver: Solver) -> None:
        self.solver = solver
        stores = [unit for unit in day.linked if isinstance(unit, Storage)]
        self._round_trip = np.array([s.charge_efficiency * s.discharge_efficiency for s in stores])
        # Those of the last solve.
        self.directions: Directions = np.zeros((len(day.periods), len(stores)))

    def solve(self) -> tuple[DaySolution, DaySolution]:
        """The optimum if stores may do both, and the best that was found where they may not."""
        relaxed = self.solver.solve()
        best = self._fixed(relaxed)
        for _ in range(_MOST_TURNS):
            idle = (self.directions != 0) & (_greater_mw(best) <= SOLVER_TOLERANCE)
            if is_no_dearer(best.cost, relaxed.cost) or not idle.any():
                break
            self.directions[idle] *= -1
            try:
                turned = self._fixed(self.solver.solve(self.directions))
            except NoFeasibleScheduleError:
                break
            if is_no_dearer(best.cost, turned.cost):
                break
            best = turned
        if best is not relaxed and is_no_dearer(best.cost, relaxed.cost):
            # Doing both was only a tie, so the prices that fix no direction support this too.
            pairs = zip(relaxed.periods, best.periods, strict=True)
            periods = [
                replace(own, schedule=other.schedule, cost=other.cost) for own, other in pairs
            ]
            best = replace(relaxed, periods=periods)
        return relaxed, best

    def _fixed(self, solution: DaySolution) -> DaySolution:
        while (both := (_lesser_mw(solution) > SOLVER_TOLERANCE) & (self.directions == 0)).any():
            charge_mw, discharge_mw = solution.charge_mw, solution.discharge_mw
            self.directions[both] = np.where(discharge_mw > charge_mw, 1, -1)[both]
            try:
                solution = self.solver.solve(self.directions)
            except NoFeasibleScheduleError:
                # A store that takes power while it empties may have to empty.
                empties = discharge_mw > self._round_trip * charge_mw
                self.directions[both] = np.where(empties, 1, -1)[both]
                solution = self.solver.solve(self.directions)
        return solution


def _lesser_mw(solution: DaySolution) -> Floats:
    return np.minimum(solution.charge_mw, solution.discharge_mw)


def _greater_mw(solution: DaySolution) -> Floats:
    return np.maximum(solution.charge_mw, solution.discharge_mw)
