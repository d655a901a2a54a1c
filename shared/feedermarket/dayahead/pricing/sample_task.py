"""The task that clears one period on a sample: a schedule, with ties broken, and its prices."""

from dataclasses import replace
from typing import Self

import numpy as np

from feedermarket.core.errors import InfeasibleError, SolverError
from feedermarket.dayahead.ac.iteration import clear_under_ac
from feedermarket.dayahead.fast import Solver
from feedermarket.dayahead.options import Options
from feedermarket.dayahead.pricing.diagnosis import diagnose
from feedermarket.dayahead.pricing.ties import share_blocks, spread_renewables
from feedermarket.dayahead.problem.engine import (
    Candidate,
    NoFeasibleScheduleError,
    SampleProblem,
    Schedule,
    Solution,
)
from feedermarket.dayahead.uncertainty.sampling import Draw, Period
from feedermarket.execution.tasks import Task
from feedermarket.grid.radial.network import PURCHASE

# A distribution's far tail may be beyond balancing, and is then charged the imbalance cost.
# More than this share of a sample is no tail: the schedule must balance it, or there is none.
_MOST_UNBALANCED_SHARE = 0.05


class SampleTask(Task[Candidate]):
    """Clear a period on a drawn sample, or with no draw on exactly its given outcomes."""

    period: Period
    options: Options
    draw: Draw | None = None
    required_mw: float | None = None
    # Whether every scenario must be balanced, as in the paper. Otherwise a few may pay the penalty.
    hard: bool = False

    @classmethod
    def again(cls, period: Period, options: Options, candidate: Candidate) -> Self:
        """The task for an altered period, on the sample and the terms that gave a candidate."""
        return cls(
            period=period,
            options=options,
            draw=candidate.draw,
            required_mw=candidate.required_mw,
            hard=candidate.hard,
        )

    def run(self) -> Candidate:
        return self.clear(Solver(self.period.case))

    def problem(self) -> SampleProblem:
        case, output_mw = self.period.case, self.period.sample(self.draw)
        penalty = None if self.hard else case.imbalance_cost
        # A strict policy can ask for more than the sample ever shows, and so than (12) allows.
        too_low = (self.required_mw or 0) > output_mw.sum(axis=1).max()
        cap_mw = self.period.most_mw if too_low else None
        return SampleProblem(case, output_mw, self.required_mw, cap_mw, penalty)

    def clear(self, solver: Solver) -> Candidate:
        """`solver` is the period's on LinDistFlow."""
        if self.period.case.network_model == "linear":
            return self._clear_linear(solver, self.problem())
        return clear_under_ac(self.period.number, self.problem(), self._clear_linear)

    def _clear_linear(self, solver: Solver, problem: SampleProblem) -> Candidate:
        candidate = self._candidate(solver, problem)
        # A scenario that misses a row prices it at the penalty.
        unbalanced = np.abs(candidate.scenario_prices).max(axis=1) > 0.999999 * candidate.penalty
        if unbalanced.mean() > _MOST_UNBALANCED_SHARE:
            return self._candidate(solver, replace(problem, penalty=None))
        return candidate

    def _solve(self, solver: Solver, problem: SampleProblem) -> Solution:
        try:
            if self.options.engine == "fast":
                return solver.solve(problem)
            from feedermarket.dayahead import reference

            return reference.solve(problem, solver=self.options.solver)
        except NoFeasibleScheduleError:
            if shortfalls := diagnose(self.period, solver, problem):
                raise InfeasibleError(shortfalls) from None
            raise SolverError(
                f"period {self.period.number} is infeasible by less than the solver can measure"
            ) from None

    def _candidate(self, solver: Solver, problem: SampleProblem) -> Candidate:
        solution = self._solve(solver, problem)
        book, limits, network = solver.book, solver.limits, solver.limits.network
        priced = solution.schedule_limit_price.keys() | solution.balancing_limit_price.keys()
        rows = [PURCHASE, *(row for row, limit in enumerate(network.limits) if limit in priced)]
        schedule_prices = np.zeros(len(rows))
        scenario_prices = np.zeros((len(problem.output_mw), len(rows)))
        for position, row in enumerate(rows):
            if limit := network.limits[row]:
                schedule_prices[position] = solution.schedule_limit_price.get(limit, 0)
                scenario_prices[:, position] = solution.balancing_limit_price.get(limit, 0)
        scenario_prices[:, PURCHASE] = solution.balancing_energy_price
        energy_price = solution.dlmp[network.tree.root]
        schedule_prices[PURCHASE] = energy_price - solution.balancing_energy_price.mean()
        schedule_prices /= network.scale[rows]
        scenario_prices /= network.scale[rows]

        # A hard problem behaves like a soft one whose penalty is above all its prices.
        penalty = problem.penalty or max(
            problem.case.imbalance_cost, 2 * np.abs(scenario_prices).max()
        )

        def cost(schedule: Schedule) -> float:
            balanced = solver.balancer(penalty).balance(schedule, problem.output_mw)
            return book.schedule_cost(schedule) + float(balanced.cost.mean())

        required_mw, cap_mw = solver.terms(problem)
        raw = solution.schedule
        schedule = book.schedule(raw.import_mw, np.maximum(raw.energy_mw, 0), book.held_mw(raw))
        schedule = share_blocks(book, limits, schedule, cost)
        schedule = spread_renewables(book, limits, schedule, self.period.forecast_mw, cap_mw)
        return Candidate(
            draw=self.draw,
            hard=problem.penalty is None,
            cost=solution.cost,
            schedule=schedule,
            required_mw=required_mw,
            penalty=penalty,
            dlmp=solution.dlmp,
            reactive_price=solution.reactive_price,
            utilization_price=solution.utilization_price,
            rows=rows,
            schedule_prices=schedule_prices,
            scenario_prices=scenario_prices,
            correction=problem.correction,
        )
