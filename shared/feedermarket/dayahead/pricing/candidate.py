"""An engine's optimum as a schedule that could be published: with ties broken, and its prices."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feedermarket.core.arrays import Floats, Packed
from feedermarket.core.schema import Model
from feedermarket.dayahead.engine import DayProblem, DaySolution, Solution
from feedermarket.dayahead.period_model import PeriodModel
from feedermarket.dayahead.pricing.day_ties import break_ties
from feedermarket.dayahead.pricing.like_phases import shared_among_phases
from feedermarket.dayahead.problem.by_row import ByRow
from feedermarket.dayahead.problem.limit_rows import Linearisation
from feedermarket.dayahead.problem.offers import LinkPrices
from feedermarket.dayahead.problem.schedule import Schedule
from feedermarket.dayahead.uncertainty.sampling import Draw
from feedermarket.grid.network import Network


class PricedLinks(Model):
    """A period's part in the bound on a linked day. Its costs mean something only in sum."""

    # Those of the program in which stores may do both, which is what makes their bound valid.
    prices: LinkPrices
    # What the schedule forgoes at those prices, by leaving room on links that have one.
    slack_cost: float
    # What keeping each store to one direction costs on the sample.
    one_way_cost: float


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
    # By linked resource.
    stored_energy_value: Packed
    schedule_prices: ByRow
    scenario_prices: ByRow
    # Under `ac`: the model that it was cleared on, the passes that took, and the share by which
    # its prices may differ from those at its own operating point.
    linearisation: Linearisation | None = None
    passes: int = 1
    price_error: float = 0.0
    links: PricedLinks | None = None
    # Whether later work on it takes cuts, and balances in lockstep.
    by_cuts: bool = False

    @property
    def prices(self) -> ByRow:
        return self.schedule_prices.plus_mean_of(self.scenario_prices)

    @property
    def unbalanced_share(self) -> float:
        """Of its scenarios. One that misses a row prices it at the penalty."""
        highest = np.abs(self.scenario_prices.table).max(axis=1)
        return float(np.isclose(highest, self.penalty, rtol=1e-6).mean())


def candidates(day: DayProblem, best: DaySolution, draws: Sequence[Draw | None]) -> list[Candidate]:
    pairs = list(zip(day.periods, best.periods, strict=True))
    prices = [_prices(problem.model, solution) for problem, solution in pairs]
    # A hard problem behaves like a soft one whose penalty is above all its prices.
    penalties = [
        problem.penalty or max(problem.model.period.imbalance_cost, 2 * own.highest)
        for problem, own in zip(day.periods, prices, strict=True)
    ]
    schedules = break_ties(day, [solution.schedule for solution in best.periods], penalties)
    return [
        Candidate(
            draw=draws[t],
            hard=problem.penalty is None,
            cost=solution.cost,
            schedule=schedules[t],
            required_mw=problem.policy_terms()[0],
            penalty=penalties[t],
            dlmp=prices[t].dlmp,
            reactive_price=prices[t].reactive_price,
            utilization_price=solution.utilization_price,
            schedule_prices=prices[t].ahead,
            scenario_prices=prices[t].later,
            linearisation=problem.model.linearisation,
            stored_energy_value=best.stored_energy_value[:, t],
        )
        for t, (problem, solution) in enumerate(pairs)
    ]


def with_priced_links(
    day: DayProblem, found: Sequence[Candidate], relaxed: DaySolution
) -> list[Candidate]:
    """`relaxed` is the fast engine's optimum where stores may charge and discharge at once."""

    def priced(t: int, candidate: Candidate) -> Candidate:
        model, own, schedule = day.periods[t].model, relaxed.link_prices[t], candidate.schedule
        link_cost = own.per_block @ model.offers.fill_blocks(schedule.energy_mw)
        link_cost += own.per_reserve @ model.offers.held_mw(schedule)
        links = PricedLinks(
            prices=own,
            slack_cost=relaxed.link_costs[t] - link_cost * model.period.hours,
            one_way_cost=candidate.cost - relaxed.periods[t].cost,
        )
        return candidate.model_copy(update={"links": links})

    return [priced(t, candidate) for t, candidate in enumerate(found)]


class _Prices(NamedTuple):
    dlmp: Floats
    reactive_price: Floats
    ahead: ByRow
    later: ByRow
    # Of any row in any scenario, as the engine found them.
    highest: float


def _prices(model: PeriodModel, solution: Solution) -> _Prices:
    network, by_place = model.limits.network, np.stack([solution.dlmp, solution.reactive_price])
    found = _by_row(network, solution)
    ahead, later = shared_among_phases(model, solution.schedule, *found)
    if ahead is not found[0]:
        by_place += ahead.plus_mean_of(later).at_places(network)
        by_place -= found[0].plus_mean_of(found[1]).at_places(network)
    return _Prices(by_place[0], by_place[1], ahead, later, np.abs(found[1].table).max())


def _by_row(network: Network, solution: Solution) -> tuple[ByRow, ByRow]:
    """The prices in the schedule, and by scenario."""
    in_schedule, in_scenarios = solution.schedule_limit_price, solution.balancing_limit_price
    priced = in_schedule.keys() | in_scenarios.keys()
    rows = np.flatnonzero([limit in priced for limit in network.limits] if priced else [])
    balancing_price = solution.balancing_energy_price
    ahead, later = np.zeros(len(rows)), np.zeros((len(balancing_price), len(rows)))
    for place, row in enumerate(rows):
        ahead[place] = in_schedule.get(network.limits[row], 0)
        later[:, place] = in_scenarios.get(network.limits[row], 0)
    energy_price = solution.energy_price - balancing_price.mean()
    return (
        ByRow.of(energy_price, rows, ahead / network.scale[rows]),
        ByRow.of(balancing_price, rows, later / network.scale[rows]),
    )
