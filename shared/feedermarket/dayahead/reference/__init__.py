"""The day-ahead program in Pyomo, written to be read beside do Prado and Qiao (2021).

It is the check on the fast engine, so it shares the period's figures with it and nothing else.
Start reading at `model.day_model`.
"""

from functools import partial
from pathlib import Path

import pyomo.environ as pyo

from feedermarket.dayahead.engine import Engine, SampleProblem, Solution
from feedermarket.dayahead.reference.export import write_file
from feedermarket.dayahead.reference.model import day_model
from feedermarket.dayahead.reference.policy import Form
from feedermarket.dayahead.reference.solving import ReferenceSolver

__all__ = ["Form", "build_model", "solve", "write_model"]


def engine(solver: str) -> Engine:
    return partial(ReferenceSolver, solver=solver)


def build_model(problem: SampleProblem, form: Form = "order_statistic") -> pyo.ConcreteModel:
    """The program as a Pyomo model: an LP, or a MILP with the policy in its `big_m` form."""
    model, _ = day_model(problem.posed(), form)
    return model


def solve(
    problem: SampleProblem, solver: str = "highs", form: Form = "order_statistic"
) -> Solution:
    """An optimum and its duals, as the named Pyomo solver finds them: no tie is broken."""
    return ReferenceSolver(problem.posed(), solver, form).solve().periods[0]


def write_model(problem: SampleProblem, path: str | Path, form: Form = "order_statistic") -> None:
    """Write an LP or MPS file, by the path's suffix, with names like `flow_mw(line_7)`."""
    write_file(build_model(problem, form), Path(path))
