"""What each resource sells and buys in balancing."""

from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np

from feedermarket.core.arrays import Floats, Packed
from feedermarket.core.schema import Model
from feedermarket.dayahead.problem.limit_rows import LimitRows
from feedermarket.dayahead.trade import BalancingTrade

# Sales and purchases stand apart, so that each has a meaningful mean price over scenarios.
_ITEMS = (
    ("balancing_sold", "MWh"),
    ("balancing_bought", "MWh"),
    ("balancing_reactive_sold", "Mvarh"),
    ("balancing_reactive_bought", "Mvarh"),
)


class BalancingTrades(Model):
    """Resources by items, per hour, as means over scenarios."""

    quantity: Packed
    amount: Packed
    # The DSO's own, at the substation.
    wholesale: BalancingTrade

    @classmethod
    def of(
        cls,
        limits: LimitRows,
        deviation_mw: Floats,
        price: Floats,
        reactive_price: Floats,
        wholesale: BalancingTrade,
    ) -> Self:
        """The deviations are scenarios by resources, and the prices scenarios by places."""
        quantities, amounts = [], []
        for moved, prices in (deviation_mw, price), (deviation_mw * limits.q_ratio, reactive_price):
            own_price = prices[:, limits.place]
            for side in np.maximum(moved, 0), np.minimum(moved, 0):
                quantities.append(side.mean(axis=0))
                amounts.append((side * own_price).mean(axis=0))
        return cls(
            quantity=np.column_stack(quantities),
            amount=np.column_stack(amounts),
            wholesale=wholesale,
        )

    @classmethod
    def pooled(cls, batches: Sequence[Self], shares: Sequence[float]) -> Self:
        pairs = list(zip(batches, shares, strict=True))
        return cls(
            quantity=sum(batch.quantity * share for batch, share in pairs),
            amount=sum(batch.amount * share for batch, share in pairs),
            wholesale=np.dot(shares, [batch.wholesale for batch in batches]).tolist(),
        )

    def items(self, resource: int) -> Iterator[tuple[str, str, float, float]]:
        """Each item with its unit, its quantity and its mean price."""
        own = self.quantity[resource].tolist(), self.amount[resource].tolist()
        for (item, unit), quantity, amount in zip(_ITEMS, *own, strict=True):
            if quantity:
                yield item, unit, quantity, amount / quantity
