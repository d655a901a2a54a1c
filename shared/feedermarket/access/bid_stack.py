"""One period's bids as arrays.

A *product* is access at one place in one direction: the injections come first, by place, and then
the withdrawals. A *level* is all that is bid for one product at one price, and is shared pro rata.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feedermarket.access.aggregator import Aggregator
from feedermarket.access.auction import AccessBid, Auction
from feedermarket.access.bidding import bid_curve
from feedermarket.access.results import AccessAward
from feedermarket.core.arrays import Floats
from feedermarket.core.schema import natural_order
from feedermarket.core.series import at
from feedermarket.grid.connection import Connected
from feedermarket.grid.places import Places
from feedermarket.numerics.tolerances import SOLVER_TOLERANCE


class Bidder(NamedTuple):
    """A participant's bids that state one way to connect. It has an award at each bus."""

    participant: str
    phases: str | None
    connection: str | None

    @classmethod
    def of(cls, bid: AccessBid | Aggregator | AccessAward) -> "Bidder":
        return cls(bid.participant, bid.phases, bid.connection)


class BidStack:
    def __init__(self, auction: Auction, period: int, places: Places) -> None:
        self.bidders = sorted(
            {*map(Bidder.of, auction.bids), *map(Bidder.of, auction.aggregators)},
            key=lambda own: (
                natural_order(own.participant),
                own.connection or "",
                own.phases or "",
            ),
        )
        self.products = 2 * len(places)
        number = {bidder: index for index, bidder in enumerate(self.bidders)}
        first = {"injection": 0, "withdrawal": len(places)}

        tables = [np.empty((0, 4))]
        # Each bidder and place that has bid, if only for nothing.
        self.places: set[tuple[int, int]] = set()

        def add(
            bid: AccessBid | Aggregator, where: Sequence[Connected], direction: str, steps: Floats
        ) -> None:
            bidder, own = number[Bidder.of(bid)], list(map(places.index, where))
            table = np.empty((len(own), len(steps), 4))
            table[..., 0] = [[first[direction] + place] for place in own]
            table[..., 1], table[..., 2:] = bidder, steps
            tables.append(table.reshape(-1, 4))
            self.places.update((bidder, place) for place in own)

        for bid in auction.bids:
            steps = np.array([(at(b.mw, period), at(b.price, period)) for b in bid.blocks])
            add(bid, [bid], bid.direction, steps.reshape(-1, 2))
        for aggregator in auction.aggregators:
            curve = bid_curve(aggregator, period, auction.period_hours)
            steps = np.column_stack([curve.mw, curve.price])
            add(aggregator, aggregator.places, curve.direction, steps)

        product, bidder, mw, price = np.vstack(tables).T
        # Sorted by everything, so that the order of the input cannot reach even the last digit.
        order = np.lexsort((mw, bidder, -price, product))
        order = order[mw[order] > 0]
        self.product, self.bidder = product[order].astype(np.intp), bidder[order].astype(np.intp)
        self.mw, self.price = mw[order], price[order]
        starts = np.ones(len(order), dtype=bool)
        starts[1:] = (np.diff(self.product) != 0) | (np.diff(self.price) != 0)
        self._level = starts.cumsum() - 1
        self.level_product, self.level_price = self.product[starts], self.price[starts]
        self.level_mw = np.bincount(self._level, self.mw).astype(float)

    def by_product(self, level_values: Floats) -> Floats:
        return np.bincount(self.level_product, level_values, self.products).astype(float)

    def price_bounds(self, level_sold_mw: Floats) -> tuple[Floats, Floats]:
        """By product: the lowest bid with any MW accepted, and the highest with any refused."""
        lowest, highest = np.full(self.products, np.inf), np.full(self.products, -np.inf)
        accepted = level_sold_mw > SOLVER_TOLERANCE
        refused = level_sold_mw < self.level_mw - SOLVER_TOLERANCE
        np.minimum.at(lowest, self.level_product[accepted], self.level_price[accepted])
        np.maximum.at(highest, self.level_product[refused], self.level_price[refused])
        return lowest, highest

    def share(self, level_sold_mw: Floats) -> Floats:
        """Each block's part of what its level was sold."""
        return np.asarray(self.mw * (level_sold_mw / self.level_mw)[self._level])

    def by_bidder(self, block_values: Floats) -> Floats:
        """Bidders by directions by places."""
        size = len(self.bidders) * self.products
        totals = np.bincount(self.bidder * self.products + self.product, block_values, size)
        return totals.astype(float).reshape(len(self.bidders), 2, self.products // 2)
