"""An engine's optimum as a schedule that could be published: with ties broken, and its prices."""

from typing import Self

import numpy as np

from feedermarket.core.arrays import Packed
from feedermarket.core.schema import Model
from feedermarket.dayahead.engine import PeriodProblem, Solution
from feedermarket.dayahead.pricing.ties import share_blocks, spread_renewables
from feedermarket.dayahead.problem.by_row import ByRow
from feedermarket.dayahead.problem.limit_rows import Linearisation
from feedermarket.dayahead.problem.schedule import Schedule
from feedermarket.dayahead.uncertainty.sampling import Draw
from feedermarket.grid.network import Network


class Candidate(Model):
    """A period cleared on one sample."""

    draw: Draw | None
    hard: bool
    cost: float
    schedule: Schedule
    required_mw: float
    # The penalty under which balancing each scenario alone agrees with the prices.
    penalty: float
    dlmp: Packed
    reactive_price: Packed
    utilization_price: float
    schedule_prices: ByRow
    scenario_prices: ByRow
    # Under `ac`: the model that it was cleared on, the passes that took, and the share by which
    # its prices may differ from those at its own operating point.
    linearisation: Linearisation | None = None
    passes: int = 1
    price_error: float = 0.0

    @classmethod
    def of(cls, problem: PeriodProblem, solution: Solution, draw: Draw | None) -> Self:
        model, offers = problem.model, problem.model.offers
        schedule_prices, scenario_prices = _by_row(model.limits.network, solution)
        # A hard problem behaves like a soft one whose penalty is above all its prices.
        penalty = problem.penalty or max(
            model.period.imbalance_cost, 2 * np.abs(scenario_prices.table).max()
        )

        def cost(schedule: Schedule) -> float:
            return model.balance(schedule, problem.output_mw, penalty).expected_cost

        required_mw, cap_mw = problem.policy_terms()
        raw = solution.schedule
        schedule = offers.schedule(raw.import_mw, np.maximum(raw.energy_mw, 0), offers.held_mw(raw))
        forecast_mw = offers.renewable_mw(model.period.distribution.mean_mw)
        return cls(
            draw=draw,
            hard=problem.penalty is None,
            cost=solution.cost,
            schedule=spread_renewables(
                model, share_blocks(model, schedule, cost), forecast_mw, cap_mw
            ),
            required_mw=required_mw,
            penalty=penalty,
            dlmp=solution.dlmp,
            reactive_price=solution.reactive_price,
            utilization_price=solution.utilization_price,
            schedule_prices=schedule_prices,
            scenario_prices=scenario_prices,
            linearisation=model.linearisation,
        )

    @property
    def prices(self) -> ByRow:
        return self.schedule_prices.plus_mean_of(self.scenario_prices)

    @property
    def unbalanced_share(self) -> float:
        """Of its scenarios. One that misses a row prices it at the penalty."""
        highest = np.abs(self.scenario_prices.table).max(axis=1)
        return float(np.isclose(highest, self.penalty, rtol=1e-6).mean())


def _by_row(network: Network, solution: Solution) -> tuple[ByRow, ByRow]:
    """The prices in the schedule, and by scenario."""
    in_schedule, in_scenarios = solution.schedule_limit_price, solution.balancing_limit_price
    priced = in_schedule.keys() | in_scenarios.keys()
    rows = np.flatnonzero([limit in priced for limit in network.limits])
    balancing_price = solution.balancing_energy_price
    ahead, later = np.zeros(len(rows)), np.zeros((len(balancing_price), len(rows)))
    for place, row in enumerate(rows):
        ahead[place] = in_schedule.get(network.limits[row], 0)
        later[:, place] = in_scenarios.get(network.limits[row], 0)
    energy_price = solution.dlmp[network.substation] - balancing_price.mean()
    return (
        ByRow.of(energy_price, rows, ahead / network.scale[rows]),
        ByRow.of(balancing_price, rows, later / network.scale[rows]),
    )
