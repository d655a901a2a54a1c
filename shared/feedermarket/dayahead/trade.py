"""The DSO's trade with the wholesale market, at the substation.

Its *position* is what it buys less what it sells a day ahead. A scenario takes exactly that, unless
balancing trade lets it take more or less.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.core.blocks import Block
from feedermarket.core.schema import Fault, Model, peek
from feedermarket.core.series import peek_series, periods_out_of_order, periods_where_less
from feedermarket.numerics.tolerances import NEGLIGIBLE_MW, NEGLIGIBLE_PRICE

# The keys of a case that set each limit.
TradeKey = Literal["export_limit_mw", "balancing_purchase", "balancing_sale"]


class TradeLimit(Model):
    """A limit on trade at the substation that has a price."""

    key: TradeKey
    mw: float
    # What one more MW of it would save in an hour.
    shadow_price: float


class BalancingTrade(NamedTuple):
    """What is taken beyond the position, and short of it."""

    purchase_mw: float = 0.0
    sale_mw: float = 0.0


class Trade(Model):
    """Its terms in one period."""

    wholesale_price: float
    export_price: float
    export_limit_mw: float
    balancing_purchase: Block[float] | None
    balancing_sale: Block[float] | None

    def at_price(self, wholesale_price: float) -> "Trade":
        """With another wholesale price, and the export price as far below it as before."""
        export_price = wholesale_price - (self.wholesale_price - self.export_price)
        prices = {"wholesale_price": wholesale_price, "export_price": export_price}
        return self.model_copy(update=prices)

    def hourly_cost(self, position_mw: float) -> float:
        return position_mw * (self.wholesale_price if position_mw >= 0 else self.export_price)

    @property
    def balancing(self) -> list[tuple[int, Block[float]]]:
        """Each balancing trade that is open: +1 for the purchase or -1 for the sale, and terms."""
        sides = (1, self.balancing_purchase), (-1, self.balancing_sale)
        return [(sign, terms) for sign, terms in sides if terms is not None]

    def balancing_room_mw(self, position_mw: float) -> list[float]:
        """The most of each of those. No sale may take a scenario past the export limit."""
        exportable_mw = max(position_mw + self.export_limit_mw, 0.0)
        return [t.mw if sign > 0 else min(t.mw, exportable_mw) for sign, t in self.balancing]

    def lines(
        self, position_mw: float, balancing: BalancingTrade
    ) -> Iterator[tuple[str, float, float]]:
        """The wholesale account's items, each with the MW that it sells and their price."""
        yield "wholesale", max(position_mw, 0), self.wholesale_price
        yield "export", min(position_mw, 0), self.export_price
        if self.balancing_purchase:
            yield "balancing_purchase", balancing.purchase_mw, self.balancing_purchase.price
        if self.balancing_sale:
            yield "balancing_sale", -balancing.sale_mw, self.balancing_sale.price

    def binding_limits(
        self, position_mw: float, energy_price: float, balancing_price: Floats
    ) -> list[TradeLimit]:
        """From the prices at the substation: a day ahead, and by scenario."""
        found: dict[TradeKey, tuple[float, float]] = {}
        exportable_mw = position_mw + self.export_limit_mw
        if purchase := self.balancing_purchase:
            worth = np.maximum(balancing_price - purchase.price, 0).mean()
            found["balancing_purchase"] = purchase.mw, worth
        if sale := self.balancing_sale:
            worth = np.maximum(sale.price - balancing_price, 0).mean()
            for_export = worth * (exportable_mw < sale.mw + NEGLIGIBLE_MW)
            if abs(exportable_mw - sale.mw) < NEGLIGIBLE_MW:
                # Both hold the sale back. The export limit's part is what it takes off the price.
                price = self.wholesale_price if position_mw > NEGLIGIBLE_MW else self.export_price
                for_export = np.clip(price - energy_price, 0, worth)
            found["balancing_sale"] = sale.mw, worth - for_export
            found["export_limit_mw"] = self.export_limit_mw, for_export
        if exportable_mw < NEGLIGIBLE_MW:
            found["export_limit_mw"] = self.export_limit_mw, self.export_price - energy_price
        return [
            TradeLimit(key=key, mw=mw, shadow_price=worth)
            for key, (mw, worth) in found.items()
            if worth > NEGLIGIBLE_PRICE
        ]


def trade_faults(data: object) -> Iterator[Fault]:
    """Prices in raw terms at which buying and selling at once would make money."""
    yield from periods_out_of_order(data, "export_price", "wholesale_price")
    bought = peek_series(peek(data, "balancing_purchase"), "price")
    sold = peek_series(peek(data, "balancing_sale"), "price")
    if bought is not None and sold is not None and (periods := periods_where_less(bought, sold)):
        yield ("balancing_sale", "price"), f"is above that of balancing_purchase{periods}"
