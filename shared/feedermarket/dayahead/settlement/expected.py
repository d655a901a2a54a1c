"""The task that balances a batch of the clearing's own scenarios, for expected settlement.

Actions come from each scenario's subproblem, but prices from the whole two-stage problem: only
those make every bidder recover its costs in expectation.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np

from feedermarket.core.arrays import Packed
from feedermarket.core.schema import Model
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.certificate.validation import BATCH
from feedermarket.dayahead.fast import Solver
from feedermarket.dayahead.pricing.prices import bus_prices
from feedermarket.dayahead.pricing.ties import share_actions
from feedermarket.dayahead.problem.engine import Candidate, Correction, Schedule
from feedermarket.dayahead.settlement.statements import balancing_trades
from feedermarket.dayahead.uncertainty.sampling import Period
from feedermarket.execution.tasks import Task


class Expectation(Model):
    """Means over scenarios, and the most that any deploys of each reserve."""

    size: int
    trades: Packed
    price: Packed
    most_deployed_mw: Packed

    @classmethod
    def pooled(cls, batches: Sequence["Expectation"]) -> Self:
        sizes = [batch.size for batch in batches]
        return cls(
            size=sum(sizes),
            trades=sum(batch.trades * (batch.size / sum(sizes)) for batch in batches),
            price=sum(batch.price * (batch.size / sum(sizes)) for batch in batches),
            most_deployed_mw=np.max([batch.most_deployed_mw for batch in batches], axis=0),
        )


class ScenarioTask(Task[Expectation]):
    case: Case
    schedule: Schedule
    correction: Correction | None
    penalty: float
    output_mw: Packed
    # Network rows, and scenarios by those rows.
    rows: tuple[int, ...]
    prices: Packed

    @classmethod
    def batches(cls, period: Period, candidate: Candidate) -> list[Self]:
        output_mw = period.sample(candidate.draw)
        return [
            cls(
                case=period.case,
                schedule=candidate.schedule,
                correction=candidate.correction,
                penalty=candidate.penalty,
                output_mw=output_mw[first : first + BATCH],
                rows=candidate.rows,
                prices=candidate.scenario_prices[first : first + BATCH],
            )
            for first in range(0, len(output_mw), BATCH)
        ]

    def run(self) -> Expectation:
        solver = Solver(self.case, self.correction)
        schedule, output_mw = self.schedule, self.output_mw
        book, limits = solver.book, solver.limits
        balanced = solver.balancer(self.penalty).balance(schedule, output_mw)
        action_mw = share_actions(book, limits, schedule, output_mw, balanced.action_mw)
        deviation_mw = book.deviation_mw(schedule, output_mw, action_mw)
        price, reactive_price = bus_prices(limits.network, np.array(self.rows), self.prices)
        return Expectation(
            size=len(output_mw),
            trades=balancing_trades(limits, deviation_mw, price, reactive_price) / len(output_mw),
            price=price.mean(axis=0),
            most_deployed_mw=action_mw[:, book.reserves].max(axis=0),
        )
