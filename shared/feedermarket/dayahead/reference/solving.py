"""Solve the model with any Pyomo solver, and read the schedule and the prices off it."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.opt import TerminationCondition

from feedermarket.core.arrays import Floats
from feedermarket.core.errors import InputError, SolverError
from feedermarket.dayahead.engine import (
    DayProblem,
    DaySolution,
    Directions,
    NoFeasibleScheduleError,
    PeriodProblem,
    Solution,
)
from feedermarket.dayahead.period import Period
from feedermarket.dayahead.problem.by_row import ByRow
from feedermarket.dayahead.problem.schedule import Schedule
from feedermarket.dayahead.reference import policy
from feedermarket.dayahead.reference.kinds import Parameters, energy_mw
from feedermarket.dayahead.reference.model import day_model
from feedermarket.dayahead.reference.policy import Form
from feedermarket.grid.limits import Limit
from feedermarket.numerics.tolerances import SOLVER_TOLERANCE

# HiGHS fails silently if its thread count changes within a process. Its default tolerances are
# too loose for rows in pu², whose prices reach the tens of thousands.
_HIGHS_OPTIONS = {
    "threads": 1,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": SOLVER_TOLERANCE,
    "primal_feasibility_tolerance": SOLVER_TOLERANCE,
    "dual_feasibility_tolerance": SOLVER_TOLERANCE,
}
# The cost is bounded below, so a solver that cannot tell which it is has met infeasibility.
_INFEASIBLE = (TerminationCondition.infeasible, TerminationCondition.infeasibleOrUnbounded)
# The relative gap at which MILP solvers stop by default.
_MILP_GAP = 1e-4


class ReferenceSolver:
    def __init__(self, day: DayProblem, solver: str, form: Form = "order_statistic") -> None:
        _check_available(solver)
        self.day, self.solver = day, solver
        self.model, self.blocks = day_model(day, form)

    def solve(self, directions: Directions | None = None) -> DaySolution:
        model, solver, problems = self.model, self.solver, self.day.periods
        if directions is not None:
            self._direct(directions)
        milp_cost = None
        if hasattr(model, "excused"):
            milp_cost = _optimise(model, solver)
            policy.fix_binaries(model, Parameters(problems[0]))
        model.del_component("dual")
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        cost = _optimise(model, solver)
        if milp_cost is not None and not math.isclose(
            cost, milp_cost, rel_tol=_MILP_GAP, abs_tol=_MILP_GAP
        ):
            raise SolverError(
                f"{solver} found a cost of {milp_cost}, but {cost} with binaries fixed"
            )
        if not model.dual:
            raise SolverError(f"{solver} returned no duals, so there are no prices")
        values = np.zeros((len(self.day.linked), len(problems)))
        for place, unit in enumerate(self.day.linked):
            if unit.kind == "storage":
                values[place] = [-model.dual[row] for row in model.state[unit.id, :]]
        return DaySolution(
            list(map(_solution, self.blocks, problems)),
            np.array([[mw.value for mw in b.charge_mw.values()] for b in self.blocks]),
            np.array([[mw.value for mw in b.discharge_mw.values()] for b in self.blocks]),
            values,
        )

    def _direct(self, directions: Directions) -> None:
        for block, problem, own in zip(self.blocks, self.day.periods, directions, strict=True):
            stores = (unit for unit in problem.model.period.resources if unit.kind == "storage")
            for store, direction in zip(stores, own.tolist(), strict=True):
                block.charge_mw[store.id].setub(store.charge_mw * (direction <= 0))
                block.discharge_mw[store.id].setub(store.discharge_mw * (direction >= 0))


def _check_available(solver: str) -> None:
    # Pyomo would run any program of an unknown name as an AMPL solver.
    if solver not in pyo.SolverFactory:
        raise InputError(f"{solver!r} is not a solver that Pyomo knows")
    if not pyo.SolverFactory(solver).available(exception_flag=False):
        raise InputError(f"the solver {solver!r} is not installed")


def _optimise(model: pyo.ConcreteModel, solver: str) -> float:
    options = _HIGHS_OPTIONS if "highs" in solver else {}
    results = pyo.SolverFactory(solver).solve(model, load_solutions=False, options=dict(options))
    status = results.solver.termination_condition
    if status in _INFEASIBLE:
        raise NoFeasibleScheduleError
    if status != TerminationCondition.optimal:
        raise SolverError(f"{solver} stopped with the status '{status}'")
    model.solutions.load_from(results)
    return float(pyo.value(model.expected_cost))


def _solution(model: pyo.Block, problem: PeriodProblem) -> Solution:
    dual, period, market = model.model().dual, problem.model.period, Parameters(problem)
    scenarios, substation = list(model.scenario.values()), market.network.substation

    def per_hour(rows: Iterable[Any]) -> Floats:
        return np.array([dual[row] / period.hours for row in rows], dtype=float)

    def by_scenario(rows: Iterable[Any]) -> Floats:  # (39)
        return per_hour(rows) * len(scenarios)

    schedule_price, balancing_price = {}, {}
    for side, row in model.limit.items():
        limit = Limit(*side)
        if limit.is_voltage and limit.element == substation:
            continue  # Its voltage is fixed, so room there saves nothing.
        if (price := -per_hour([row])[0]) > SOLVER_TOLERANCE:
            schedule_price[limit] = float(price)
        prices = -by_scenario(scenario.limit[side] for scenario in scenarios)
        if prices.max() > SOLVER_TOLERANCE:
            balancing_price[limit] = prices.clip(min=0)

    [energy_price] = per_hour([model.active_balance[substation]])
    dlmp = per_hour(model.active_balance.values())
    reactive_price = per_hour(model.reactive_balance.values())
    if not market.network.prices_every_place:
        network = problem.model.limits.network
        limits = [
            schedule_price.get(k, 0) + np.mean(balancing_price.get(k, 0)) for k in network.limits
        ]
        rows = np.flatnonzero(limits)
        priced = ByRow.of(energy_price, rows, (limits / network.scale)[rows])
        dlmp, reactive_price = priced.at_places(network)
    damping_price = [dual[model.move[n]] if n in model.move else 0 for n in range(len(dlmp))]
    dlmp += np.divide(damping_price, period.hours) @ market.places.shares

    policy_rows = [row for row in model.utilization.values() if row.active]
    return Solution(
        cost=pyo.value(model.cost - period.hours * model.damping_cost),
        schedule=_schedule(model, period),
        dlmp=dlmp,
        reactive_price=reactive_price,
        utilization_price=max(0.0, float(per_hour(policy_rows).sum())),
        schedule_limit_price=schedule_price,
        balancing_limit_price=balancing_price,
        balancing_energy_price=by_scenario(s.active_balance[substation] for s in scenarios),
        energy_price=energy_price,
    )


def _schedule(model: pyo.Block, period: Period) -> Schedule:
    resources = period.resources

    def held_mw(reserve: pyo.Var) -> Floats:
        return np.array([reserve[k.id].value if k.id in reserve else 0.0 for k in resources])

    return Schedule(
        import_mw=max(pyo.value(model.purchase_mw), 0.0),
        export_mw=max(-pyo.value(model.purchase_mw), 0.0),
        energy_mw=np.array([pyo.value(energy_mw(model, k)) for k in resources]),
        reserve_increase_mw=held_mw(model.reserve_increase_mw),
        reserve_decrease_mw=held_mw(model.reserve_decrease_mw),
    )
