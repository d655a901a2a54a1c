"""Solve the model with any Pyomo solver, and read the schedule and the prices off it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.opt import TerminationCondition

from feedermarket.core.arrays import Floats
from feedermarket.core.errors import InputError, SolverError
from feedermarket.dayahead.engine import NoFeasibleScheduleError, PeriodProblem, Solution
from feedermarket.dayahead.period import Period
from feedermarket.dayahead.problem.schedule import Schedule
from feedermarket.dayahead.reference import policy
from feedermarket.dayahead.reference.kinds import Parameters, energy_mw
from feedermarket.dayahead.reference.model import period_model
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


@dataclass(frozen=True)
class ReferenceEngine:
    solver: str = "highs"
    form: Form = "order_statistic"

    def solve(self, problem: PeriodProblem) -> Solution:
        solver = self.solver
        _check_available(solver)
        model = period_model(problem, self.form)
        milp_cost = None
        if hasattr(model, "excused"):
            milp_cost = _optimise(model, solver)
            policy.fix_binaries(model, Parameters(problem))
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
        return _solution(model, problem.model.period, cost)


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


def _solution(model: pyo.ConcreteModel, period: Period, cost: float) -> Solution:
    scenarios = list(model.scenario.values())
    substation = period.feeder.substation

    def per_hour(rows: Iterable[Any]) -> Floats:
        return np.array([model.dual[row] / period.hours for row in rows], dtype=float)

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

    dlmp = per_hour(model.active_balance.values())
    for item, row in model.move.items():
        if item < len(dlmp):
            dlmp[item] += per_hour([row])[0]

    policy_rows = [row for row in model.utilization.values() if row.active]
    return Solution(
        cost=cost - period.hours * pyo.value(model.damping_cost),
        schedule=_schedule(model, period),
        dlmp=dlmp,
        reactive_price=per_hour(model.reactive_balance.values()),
        utilization_price=max(0.0, float(per_hour(policy_rows).sum())),
        schedule_limit_price=schedule_price,
        balancing_limit_price=balancing_price,
        balancing_energy_price=by_scenario(s.active_balance[substation] for s in scenarios),
    )


def _schedule(model: pyo.ConcreteModel, period: Period) -> Schedule:
    resources = period.resources

    def held_mw(reserve: pyo.Var) -> Floats:
        return np.array([reserve[k.id].value if k.id in reserve else 0.0 for k in resources])

    return Schedule(
        import_mw=pyo.value(model.purchase_mw),
        energy_mw=np.array([pyo.value(energy_mw(model, k)) for k in resources]),
        reserve_increase_mw=held_mw(model.reserve_increase_mw),
        reserve_decrease_mw=held_mw(model.reserve_decrease_mw),
    )
