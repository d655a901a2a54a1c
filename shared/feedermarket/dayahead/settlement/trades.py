"""What each resource sells and buys in balancing."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from feedermarket.core.arrays import Floats, Packed
from feedermarket.core.price_limits import settled_prices
from feedermarket.core.schema import Model
from feedermarket.dayahead.period_model import PeriodModel
from feedermarket.dayahead.trade import BalancingTrade

# Sales and purchases stand apart, so that each has a meaningful mean price over scenarios.
_ITEMS = (
    ("balancing_sold", "MWh"),
    ("balancing_bought", "MWh"),
    ("balancing_reactive_sold", "Mvarh"),
    ("balancing_reactive_bought", "Mvarh"),
)


class Item(NamedTuple):
    """What becomes a line of a statement, per hour."""

    name: str
    unit: str
    quantity: float
    price: float
    # What the price would be with no floor or cap.
    unlimited_price: float


class BalancingTrades(Model):
    """Resources by items, per hour, as means over scenarios."""

    quantity: Packed
    amount: Packed
    # What the amounts would be with no price floor or cap.
    unlimited_amount: Packed
    # The DSO's own, at the substation.
    wholesale: BalancingTrade

    @classmethod
    def of(
        cls,
        model: PeriodModel,
        deviation_mw: Floats,
        price: Floats,
        reactive_price: Floats,
        wholesale: BalancingTrade,
    ) -> Self:
        """The deviations are scenarios by resources, and the prices scenarios by places."""
        q_ratio, place = model.limits.q_ratio, model.limits.place
        unlimited = price[:, place], reactive_price[:, place]
        sides = [
            (side(moved, 0), which)
            for which, moved in enumerate([deviation_mw, deviation_mw * q_ratio])
            for side in (np.maximum, np.minimum)
        ]

        def amounts(prices: tuple[Floats, Floats]) -> Floats:
            return np.column_stack([(side * prices[which]).mean(axis=0) for side, which in sides])

        settled, amount = settled_prices(model.period, *unlimited, q_ratio), amounts(unlimited)
        return cls(
            quantity=np.column_stack([side.mean(axis=0) for side, _ in sides]),
            amount=amount if settled[0] is unlimited[0] else amounts(settled),
            unlimited_amount=amount,
            wholesale=wholesale,
        )

    @classmethod
    def pooled(cls, batches: Sequence[Self], shares: Sequence[float]) -> Self:
        pairs = list(zip(batches, shares, strict=True))
        return cls(
            quantity=sum(batch.quantity * share for batch, share in pairs),
            amount=sum(batch.amount * share for batch, share in pairs),
            unlimited_amount=sum(batch.unlimited_amount * share for batch, share in pairs),
            wholesale=np.dot(shares, [batch.wholesale for batch in batches]).tolist(),
        )

    def items(self, resource: int) -> Iterator[Item]:
        """Each with its mean price."""
        tables = self.quantity, self.amount, self.unlimited_amount
        own = (table[resource].tolist() for table in tables)
        for (name, unit), quantity, amount, unlimited in zip(_ITEMS, *own, strict=True):
            if quantity:
                yield Item(name, unit, quantity, amount / quantity, unlimited / quantity)
