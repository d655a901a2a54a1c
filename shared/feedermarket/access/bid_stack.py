"""One period's bids as arrays.

A *product* is access at one bus in one direction: the injections come first, by bus, and then the
withdrawals. A *level* is all that is bid for one product at one price, and is shared pro rata.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from feedermarket.access.auction import Auction
from feedermarket.access.bidding import bid_curve
from feedermarket.core.arrays import Floats
from feedermarket.core.schema import natural_order
from feedermarket.core.series import at


class BidStack:
    def __init__(self, auction: Auction, period: int, bus_index: Mapping[str, int]) -> None:
        bidders = {bid.participant for bid in auction.bids}
        bidders |= {aggregator.participant for aggregator in auction.aggregators}
        self.participants = sorted(bidders, key=natural_order)
        self.products = 2 * len(bus_index)
        number = {name: index for index, name in enumerate(self.participants)}
        first = {"injection": 0, "withdrawal": len(bus_index)}

        tables = [np.empty((0, 4))]
        # Each participant and bus that has bid, if only for nothing.
        self.places: set[tuple[int, int]] = set()

        def add(participant: str, buses: Sequence[str], direction: str, steps: Floats) -> None:
            table = np.empty((len(buses), len(steps), 4))
            table[..., 0] = [[first[direction] + bus_index[bus]] for bus in buses]
            table[..., 1], table[..., 2:] = number[participant], steps
            tables.append(table.reshape(-1, 4))
            self.places.update((number[participant], bus_index[bus]) for bus in buses)

        for bid in auction.bids:
            steps = np.array([(at(b.mw, period), at(b.price, period)) for b in bid.blocks])
            add(bid.participant, [bid.bus], bid.direction, steps.reshape(-1, 2))
        for aggregator in auction.aggregators:
            curve = bid_curve(aggregator, period, auction.period_hours)
            steps = np.column_stack([curve.mw, curve.price])
            add(aggregator.participant, aggregator.buses, curve.direction, steps)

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

    def share(self, level_sold_mw: Floats) -> Floats:
        """Each block's part of what its level was sold."""
        return np.asarray(self.mw * (level_sold_mw / self.level_mw)[self._level])

    def by_bidder(self, block_values: Floats) -> Floats:
        """Participants by directions by buses."""
        size = len(self.participants) * self.products
        totals = np.bincount(self.bidder * self.products + self.product, block_values, size)
        return totals.astype(float).reshape(len(self.participants), 2, self.products // 2)
