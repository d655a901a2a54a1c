"""A two-stage LP by mpi-sppy's L-shaped method on HiGHS. It runs in an environment of its own.

Standard input has the path of the LP's arrays, the scenarios in bundles, and a time limit.
The last bundle stays in the master problem.
"""

import json
import sys
import time

import numpy as np
import pyomo.environ as pyo
from mpisppy.opt.lshaped import LShapedMethod
from mpisppy.utils.sputils import attach_root_node
from pyomo.contrib.benders.benders_cuts import solver_dual_sign_convention
from pyomo.core.expr import LinearExpression

SOLVER = "highs_for_benders"
LEAST_COST = -1e3
# A cut is made for a breach above this, in MW or money. Costs err by about 1,000 times as much.
TOLERANCE = 5e-8


class Program:
    """The arrays of a `TwoStage`, with a bundle for each column and row."""

    def __init__(self, path, bundles):
        data = dict(np.load(path))
        self.count, self.constant = len(bundles), float(data["constant"])
        self.cost, self.linking = data["cost"], data["linking"].tolist()
        self.column_bounds, self.row_bounds = (
            list(map(tuple, data[f"{kind}_bounds"].T.tolist())) for kind in ("column", "row")
        )
        self.columns, self.values = (
            np.split(data[key], data["starts"][1:-1]) for key in ("columns", "values")
        )
        # The first stage is scenario -1, and goes with the master's bundle. The method copies all
        # shared columns to every subproblem, so only those that link are shared.
        bundle_of = np.full(sum(map(len, bundles)) + 1, self.count - 1)
        for number, scenarios in enumerate(bundles):
            bundle_of[scenarios] = number
        self.column_bundle = bundle_of[data["column_scenario"]]
        self.row_bundle = bundle_of[data["row_scenario"]]
        self.column_bundle[self.linking] = -1

    def bundle(self, name):
        number, model = int(name.removeprefix("bundle")), pyo.ConcreteModel(name)
        own = np.flatnonzero(self.column_bundle == number).tolist()
        model.first = pyo.Var(self.linking, bounds=lambda _, j: self.column_bounds[j])
        model.second = pyo.Var(own, bounds=lambda _, j: self.column_bounds[j])
        x = dict(model.first.items()) | dict(model.second.items())

        def row(_, i):
            terms = zip(self.values[i].tolist(), self.columns[i].tolist(), strict=True)
            body, (low, high) = LinearExpression([a * x[j] for a, j in terms]), self.row_bounds[i]
            return body == low if low == high else (low, body, high)

        model.rows = pyo.Constraint(np.flatnonzero(self.row_bundle == number).tolist(), rule=row)
        first, second = (
            pyo.quicksum(float(self.cost[j]) * x[j] for j in columns if self.cost[j])
            for columns in (self.linking, own)
        )
        # The LP's costs hold the probabilities, which the method applies again.
        model.cost = pyo.Objective(expr=self.constant + first + self.count * second)
        model._mpisppy_probability = 1 / self.count
        attach_root_node(model, first, [model.first])
        return model


@pyo.SolverFactory.register(SOLVER)
def persistent_highs():
    """It keeps its model and its basis, and looks only for rows that come and go."""
    solver = pyo.SolverFactory("appsi_highs")
    for check in "constraints", "vars", "params", "named_expressions", "objective":
        setattr(solver.update_config, f"update_{check}", False)
    solver.name, solver.options["threads"] = SOLVER, 1
    solve_warm = solver.solve

    def solve(*arguments, **options):
        """A stale basis now and then leaves HiGHS with no verdict, which would end the method."""
        results = solve_warm(*arguments, **options)
        if not pyo.check_optimal_termination(results):
            solver._solver_model.clearSolver()
            results = solve_warm(*arguments, **options)
        return results

    solver.solve = solve
    return solver


solver_dual_sign_convention[SOLVER] = -1


class TimedMethod(LShapedMethod):
    def set_eta_bounds(self):
        """The last step of building the models, which the baseline's time leaves out too."""
        super().set_eta_bounds()
        cuts = self.root.bender
        for model, solver in zip(cuts.subproblems, cuts.subproblem_solvers, strict=True):
            solver.set_instance(model)
        self.started = time.process_time()

    def seconds(self):
        return time.process_time() - self.started


class Stop:
    """At the time limit. Otherwise the method ends when it finds no more cuts."""

    def __init__(self, method, limit_s):
        self.method, self.limit_s = method, limit_s

    def convergence_value(self):
        return self.method.seconds()

    def is_converged(self):
        return self.method.seconds() > self.limit_s


def main():
    job = json.load(sys.stdin)
    program = Program(job["path"], job["bundles"])
    names = [f"bundle{number}" for number in range(program.count)]
    options = {"root_solver": SOLVER, "sp_solver": SOLVER, "root_scenarios": names[-1:]}
    options |= {"tol": TOLERANCE, "max_iter": 10_000, "verbose": False}
    # Or it would solve each subproblem once more to find them. No scenario's cost is near this.
    options["valid_eta_lb"] = dict.fromkeys(names, LEAST_COST / program.count)
    method = TimedMethod(options, names, program.bundle)
    method.lshaped_algorithm(lambda own, *_: Stop(own, job["limit_s"]))
    answer = {
        "seconds": method.seconds(),
        "iterations": method.iter + 1,
        "lower_bound": pyo.value(method.root.obj),
        "converged": method.first_stage_solution_available,
    }
    print(json.dumps(answer))


if __name__ == "__main__":
    main()
