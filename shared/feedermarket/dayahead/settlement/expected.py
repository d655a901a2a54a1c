"""The task that balances a batch of the clearing's own scenarios, for expected settlement.

Actions come from each scenario's subproblem, but prices from the whole two-stage problem: only
those make every bidder recover its costs in expectation.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np

from feedermarket.core.arrays import Packed
from feedermarket.core.schema import Model
from feedermarket.dayahead.balancing.balancer import BATCH
from feedermarket.dayahead.period import Period
from feedermarket.dayahead.period_model import PeriodModel
from feedermarket.dayahead.pricing.candidate import Candidate
from feedermarket.dayahead.pricing.ties import share_actions
from feedermarket.dayahead.problem.by_row import ByRow
from feedermarket.dayahead.problem.limit_rows import Linearisation
from feedermarket.dayahead.problem.schedule import Schedule
from feedermarket.dayahead.settlement.fixed_purchase import Avoidable, avoidable
from feedermarket.dayahead.settlement.trades import BalancingTrades
from feedermarket.execution.tasks import Task


class Expectation(Model):
    """Means over scenarios, and the most that any deploys of each reserve."""

    size: int
    trades: BalancingTrades
    price: Packed
    # Increases and then decreases, by resource.
    most_deployed_mw: Packed
    avoidable: Avoidable

    @classmethod
    def pooled(cls, batches: Sequence["Expectation"]) -> Self:
        size = sum(batch.size for batch in batches)
        shares = [batch.size / size for batch in batches]
        return cls(
            size=size,
            trades=BalancingTrades.pooled([batch.trades for batch in batches], shares),
            price=sum(batch.price * (batch.size / size) for batch in batches),
            most_deployed_mw=np.max([batch.most_deployed_mw for batch in batches], axis=0),
            avoidable=np.dot(shares, [batch.avoidable for batch in batches]).tolist(),
        )


class ScenarioTask(Task[Expectation]):
    period: Period
    schedule: Schedule
    linearisation: Linearisation | None
    penalty: float
    output_mw: Packed
    prices: ByRow
    lockstep: bool

    @classmethod
    def batches(cls, period: Period, candidate: Candidate) -> list[Self]:
        output_mw = period.distribution.sample(candidate.draw)
        return [
            cls(
                period=period,
                schedule=candidate.schedule,
                linearisation=candidate.linearisation,
                penalty=candidate.penalty,
                output_mw=output_mw[first : first + BATCH],
                prices=candidate.scenario_prices[first : first + BATCH],
                lockstep=candidate.by_cuts,
            )
            for first in range(0, len(output_mw), BATCH)
        ]

    def run(self) -> Expectation:
        model = PeriodModel(self.period, self.linearisation, lockstep=self.lockstep)
        offers, schedule, output_mw = model.offers, self.schedule, self.output_mw
        balanced = model.balance(schedule, output_mw, self.penalty)
        action_mw = share_actions(model, schedule, output_mw, balanced.action_mw)
        deviation_mw = offers.deviation_mw(schedule, output_mw, action_mw)
        price, reactive_price = self.prices.at_places(model.limits.network)
        return Expectation(
            size=len(output_mw),
            trades=BalancingTrades.of(
                model, deviation_mw, price, reactive_price, offers.traded(action_mw)
            ),
            avoidable=avoidable(model, balanced, output_mw),
            price=price.mean(axis=0),
            most_deployed_mw=offers.split_reserves(action_mw[:, offers.reserves].max(axis=0)),
        )
