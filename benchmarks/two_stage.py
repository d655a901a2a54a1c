"""The baseline's LP split into its stages, and plain multi-cut Benders on it in HiGHS."""

import re
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from feedermarket.dayahead.reference import write_model

FIRST_STAGE = -1
# Per MW by which a scenario misses a balance. It is far above any price, so an optimum pays none.
PENALTY = 1e4


class TwoStage(NamedTuple):
    constant: float
    cost: np.ndarray
    matrix: sparse.csr_array
    # Each has a line of lower bounds and one of upper.
    column_bounds: np.ndarray
    row_bounds: np.ndarray
    column_scenario: np.ndarray
    row_scenario: np.ndarray
    # The first-stage columns that the scenarios' rows use.
    linking: np.ndarray

    @classmethod
    def of(cls, problem):
        """From the file that the baseline solves, with its rows of one entry turned into bounds."""
        highs = _highs()
        with tempfile.TemporaryDirectory() as folder:
            write_model(problem, path := Path(folder, "model.lp"))
            highs.readModel(str(path))
        lp = highs.getLp()
        entries = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
        matrix = sparse.csc_array(entries, shape=(lp.num_row_, lp.num_col_)).tocsr()
        bounds, row_bounds = (
            np.array([lp.col_lower_, lp.col_upper_]),
            [lp.row_lower_, lp.row_upper_],
        )
        counts, row_bounds = np.diff(matrix.indptr), np.array(row_bounds)
        single = matrix[counts == 1]
        low, high = np.sort(row_bounds[:, counts == 1] / single.data, axis=0)
        np.maximum.at(bounds[0], single.indices, low)
        np.minimum.at(bounds[1], single.indices, high)
        matrix, row_bounds = matrix[counts > 1], row_bounds[:, counts > 1]

        found = (re.match(r"scenario\((\d+)\)", name) for name in lp.col_names_)
        scenario = np.array([int(own[1]) if own else FIRST_STAGE for own in found])
        row_scenario = np.maximum.reduceat(scenario[matrix.indices], matrix.indptr[:-1])
        used = np.unique(matrix[row_scenario != FIRST_STAGE].indices)
        linking, cost = used[scenario[used] == FIRST_STAGE], np.array(lp.col_cost_)
        return cls(lp.offset_, cost, matrix, bounds, row_bounds, scenario, row_scenario, linking)

    def part(self, scenarios):
        """A solver that holds the columns and rows of some scenarios, and which those are."""
        columns = np.flatnonzero(np.isin(self.column_scenario, scenarios))
        rows = np.flatnonzero(np.isin(self.row_scenario, scenarios))
        highs = _highs()
        highs.addVars(len(columns), *self.column_bounds[:, columns])
        highs.changeColsCost(len(columns), np.arange(len(columns)), self.cost[columns])
        _add_rows(highs, self.matrix[rows][:, columns], *self.row_bounds[:, rows])
        return highs, columns, rows


class Outcome(NamedTuple):
    seconds: float
    iterations: int
    lower_bound: float
    converged: bool


def benders(program, in_master, accuracy, limit_s):
    """Until the bounds are within `accuracy`. Building the models is not timed."""
    master, columns, _ = program.part([FIRST_STAGE, *in_master])
    count = program.column_scenario.max() + 1
    others = [_Subproblem(program, n, PENALTY / count) for n in range(count) if n not in in_master]
    linking, size = np.searchsorted(columns, program.linking), len(others)
    estimates = len(columns) + np.arange(size)
    # Each is held at 0 until it has its first cut.
    master.addVars(size, np.zeros(size), np.zeros(size))
    master.changeColsCost(size, estimates, np.ones(size))
    started, iterations, upper = time.process_time(), 0, np.inf
    while True:
        iterations += 1
        cost, values = _solve(master) + program.constant, np.array(master.getSolution().col_value)
        schedule, estimated = values[linking], values[estimates]
        costs, slopes = map(np.array, zip(*(own.at(schedule) for own in others), strict=True))
        lower = cost if iterations > 1 else -np.inf
        upper = min(upper, cost + (costs - estimated).sum())
        seconds = time.process_time() - started
        if upper - lower <= accuracy or seconds > limit_s:
            return Outcome(seconds, iterations, lower, upper - lower <= accuracy)
        low = np.flatnonzero((costs > estimated + accuracy / size / 2) | (iterations == 1))
        cuts = np.zeros((len(low), len(values)))
        cuts[:, linking], cuts[np.arange(len(low)), estimates[low]] = -slopes[low], 1
        least = (costs - slopes @ schedule)[low]
        _add_rows(master, sparse.csr_array(cuts), least, np.full(len(low), np.inf))
        master.changeColsBounds(size, estimates, np.full(size, -np.inf), np.full(size, np.inf))


class _Subproblem:
    """One scenario, which keeps its basis from one schedule to the next."""

    def __init__(self, program, scenario, penalty):
        self._highs, _, rows = program.part([scenario])
        coupling = program.matrix[rows][:, program.linking]
        self._rows = np.flatnonzero(np.diff(coupling.indptr))
        self._coupling = coupling[self._rows]
        self._bounds = program.row_bounds[:, rows[self._rows]]
        size = len(self._rows)
        for sign in 1.0, -1.0:
            terms = np.full(size, penalty), np.zeros(size), np.full(size, np.inf)
            self._highs.addCols(
                size, *terms, size, np.arange(size), self._rows, np.full(size, sign)
            )

    def at(self, schedule):
        """Its cost, and the slopes of that."""
        bounds = self._bounds - self._coupling @ schedule
        self._highs.changeRowsBounds(len(self._rows), self._rows, *bounds)
        cost = _solve(self._highs)
        return cost, -np.array(self._highs.getSolution().row_dual)[self._rows] @ self._coupling


def _highs():
    highs = highspy.Highs()
    options = {"output_flag": False, "threads": 1, "simplex_dual_edge_weight_strategy": 1}
    for name, value in options.items():
        highs.setOptionValue(name, value)
    return highs


def _add_rows(highs, rows, lower, upper):
    highs.addRows(len(lower), lower, upper, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)


def _solve(highs):
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise RuntimeError(f"HiGHS stopped: {highs.modelStatusToString(highs.getModelStatus())}")
    return highs.getObjectiveValue()
