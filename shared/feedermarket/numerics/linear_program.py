"""A linear program that grows by columns and rows, and is re-solved from its last basis.

Sparse data is passed as two padded tables with one line per new column or row: the indices of its
entries, with ABSENT as padding, and their values.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray

from feedermarket.core.arrays import Floats, Indices
from feedermarket.core.errors import SolverError
from feedermarket.numerics.tolerances import SOLVER_TOLERANCE

ABSENT = -1

_Status = highspy.HighsModelStatus
_INFEASIBLE = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)
_Options = dict[str, bool | int | float | str]
_OPTIONS: _Options = {
    "output_flag": False,
    # HiGHS fixes its thread count at the first solve of a process.
    "threads": 1,
    "presolve": "off",
    "primal_feasibility_tolerance": SOLVER_TOLERANCE,
    "dual_feasibility_tolerance": SOLVER_TOLERANCE,
    "small_matrix_value": 1e-12,
    # Devex pricing needs no set-up after a change to the problem.
    "simplex_dual_edge_weight_strategy": 1,
}
# Tried in turn, and kept. A few tiny coefficients can mislead HiGHS's scaling.
_REMEDIES: tuple[_Options, ...] = (
    {},
    {"simplex_scale_strategy": 0},
    {"simplex_strategy": 4},
    {"primal_feasibility_tolerance": 1e-8, "dual_feasibility_tolerance": 1e-7},
)


class InfeasibleProgramError(SolverError):
    """The rows and bounds admit no point."""


@dataclass(frozen=True)
class Optimum:
    cost: float
    values: Floats
    # What raising each row's bounds by one unit would save.
    savings: Floats

    def value_of(self, columns: Indices) -> Floats:
        """0 for a column that is ABSENT."""
        return np.where(columns == ABSENT, 0.0, self.values[columns])

    def saving_of(self, rows: Indices) -> Floats:
        return np.where(rows == ABSENT, 0.0, self.savings[rows])


class LinearProgram:
    """Minimises a linear cost."""

    def __init__(self, *, perturbation: float = 1.0) -> None:
        """`perturbation` scales the noise that HiGHS puts on costs, against stalling."""
        # highspy's stubs lack the array methods.
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        self._configure(_OPTIONS | {"dual_simplex_cost_perturbation_multiplier": perturbation})

    def add_columns(
        self,
        cost: Floats,
        upper: ArrayLike,
        lower: ArrayLike = 0.0,
        rows: Indices | None = None,
        values: ArrayLike = 1.0,
    ) -> Indices:
        """Add one column for each cost, and return their indices."""
        count, first = len(cost), self._highs.getNumCol()
        if count:
            entries = _compress(np.empty((count, 0), np.intp) if rows is None else rows, values)
            bounds = _spread(lower, count), _spread(upper, count)
            _check(self._highs.addCols(count, cost, *bounds, *entries))
        return np.arange(first, first + count)

    def add_rows(
        self, columns: Indices, values: ArrayLike, upper: ArrayLike, lower: ArrayLike = -np.inf
    ) -> Indices:
        """Add one row for each line of `columns`, and return their indices."""
        count, first = len(columns), self._highs.getNumRow()
        if count:
            bounds = _spread(lower, count), _spread(upper, count)
            _check(self._highs.addRows(count, *bounds, *_compress(columns, values)))
        return np.arange(first, first + count)

    def set_costs(self, columns: Indices, cost: Floats) -> None:
        _check(self._highs.changeColsCost(len(columns), columns.astype(np.int32), cost))

    def bound_columns(self, columns: Indices, upper: Floats, lower: ArrayLike = 0.0) -> None:
        count, indices = len(columns), columns.astype(np.int32)
        _check(self._highs.changeColsBounds(count, indices, _spread(lower, count), upper))

    def bound_rows(self, rows: Indices, lower: Floats, upper: Floats) -> None:
        _check(self._highs.changeRowsBounds(len(rows), rows.astype(np.int32), lower, upper))

    def solve(self) -> Optimum:
        status = self._run()
        # A stale basis can stall the simplex method, so only a cold start is believed.
        for remedy in _REMEDIES if status != _Status.kOptimal else ():
            self._configure(remedy)
            self._highs.clearSolver()
            status = self._run()
            if status == _Status.kOptimal or status in _INFEASIBLE:
                break
        if status in _INFEASIBLE:
            raise InfeasibleProgramError("a linear program has no feasible point")
        if status != _Status.kOptimal:
            raise SolverError(f"HiGHS stopped: {self._highs.modelStatusToString(status)}")
        solution = self._highs.getSolution()
        return Optimum(
            self._highs.getObjectiveValue(),
            np.array(solution.col_value),
            -np.array(solution.row_dual),
        )

    def basis(self) -> tuple[Indices, Indices]:
        """The basic columns of the last optimum, and the rows whose slacks are basic."""
        status, basic = self._highs.getBasicVariables()
        _check(status)
        return basic[basic >= 0].astype(np.intp), (-1 - basic[basic < 0]).astype(np.intp)

    def _configure(self, options: _Options) -> None:
        for name, value in options.items():
            _check(self._highs.setOptionValue(name, value))

    def _run(self) -> highspy.HighsModelStatus:
        self._highs.run()
        status: highspy.HighsModelStatus = self._highs.getModelStatus()
        return status


def stacked(tables: Sequence[NDArray[Any]], padding: float) -> NDArray[Any]:
    """One table of the lines of several, padded to the widest."""
    width = max(table.shape[1] for table in tables)
    whole = np.full((sum(map(len, tables)), width), padding)
    for table, end in zip(tables, accumulate(map(len, tables)), strict=True):
        whole[end - len(table) : end, : table.shape[1]] = table
    return whole


def _spread(value: ArrayLike, count: int) -> Floats:
    return np.full(count, value, dtype=float)


def _compress(
    indices: Indices, values: ArrayLike
) -> tuple[int, NDArray[np.int32], NDArray[np.int32], Floats]:
    table = np.full(indices.shape, values, dtype=float)
    present = (indices != ABSENT) & (table != 0)
    counts = present.sum(axis=1)
    starts = (counts.cumsum() - counts).astype(np.int32)
    return int(counts.sum()), starts, indices[present].astype(np.int32), table[present]


def _check(status: highspy.HighsStatus) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused a change to a linear program")
