"""Keep each store from charging and discharging in one period.

At negative prices a linear program does both, to burn energy. It is then solved again with cuts
that leave less room for that, which gives a bound on the cost. From each of the two optima,
wherever a store does both its direction is fixed to that of its net output, until none does. A
store that ends up idle gets a turn at the other direction, and the cheapest outcome is taken.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.dayahead.engine import (
    DayProblem,
    DaySolution,
    Directions,
    Engine,
    NoFeasibleScheduleError,
)
from feedermarket.dayahead.resources.storage import Storage
from feedermarket.numerics.tolerances import SOLVER_TOLERANCE, is_no_dearer

_MOST_TURNS = 3


class OneWay:
    def __init__(self, day: DayProblem, engine: Engine) -> None:
        self.day, self._engine, self._solver = day, engine, engine(day)
        stores = [unit for unit in day.linked if isinstance(unit, Storage)]
        self._round_trip = np.array([s.charge_efficiency * s.discharge_efficiency for s in stores])
        # With `day`, what was last asked of the solver.
        self.directions: Directions = np.zeros((len(day.periods), len(stores)))

    def solve(self) -> tuple[DaySolution, DaySolution]:
        """The optimum if stores may do both, and the best that was found where they may not."""
        loose = self._solver.solve()
        if not (_lesser_mw(loose) > SOLVER_TOLERANCE).any():
            return loose, loose
        pairs = zip(self.day.periods, loose.periods, strict=True)
        problems = [replace(problem, near=solution.schedule) for problem, solution in pairs]
        self.day = replace(self.day, periods=problems, with_cuts=True)
        self._solver = self._engine(self.day)
        tight, found = self._solver.solve(), []
        for start in tight, loose:
            self.directions = np.zeros_like(self.directions)
            with suppress(NoFeasibleScheduleError):
                found.append(self._turned(self._fixed(start), tight.cost))
            if found and is_no_dearer(found[-1].cost, tight.cost):
                # Doing both was only a tie, so the prices that fix no direction support this too.
                solved = zip(tight.periods, found[-1].periods, strict=True)
                periods = [
                    replace(own, schedule=new.schedule, cost=new.cost) for own, new in solved
                ]
                return tight, replace(tight, periods=periods)
        if not found:
            raise NoFeasibleScheduleError
        return tight, min(found, key=lambda solution: solution.cost)

    def _turned(self, best: DaySolution, least_cost: float) -> DaySolution:
        for _ in range(_MOST_TURNS):
            idle = (self.directions != 0) & (_greater_mw(best) <= SOLVER_TOLERANCE)
            if is_no_dearer(best.cost, least_cost) or not idle.any():
                break
            self.directions[idle] *= -1
            try:
                turned = self._fixed(self._solver.solve(self.directions))
            except NoFeasibleScheduleError:
                break
            if is_no_dearer(best.cost, turned.cost):
                break
            best = turned
        return best

    def _fixed(self, solution: DaySolution) -> DaySolution:
        while (both := (_lesser_mw(solution) > SOLVER_TOLERANCE) & (self.directions == 0)).any():
            charge_mw, discharge_mw = solution.charge_mw, solution.discharge_mw
            by_output = np.where(both, np.where(discharge_mw > charge_mw, 1, -1), self.directions)
            # A store that takes power while it empties may have to empty.
            by_energy = np.where(both & (discharge_mw > self._round_trip * charge_mw), 1, by_output)
            self.directions = by_output
            try:
                solution = self._solver.solve(by_output)
            except NoFeasibleScheduleError:
                solution, self.directions = self._solver.solve(by_energy), by_energy
        return solution


def _lesser_mw(solution: DaySolution) -> Floats:
    return np.minimum(solution.charge_mw, solution.discharge_mw)


def _greater_mw(solution: DaySolution) -> Floats:
    return np.maximum(solution.charge_mw, solution.discharge_mw)
