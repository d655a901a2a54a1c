"""The DSO's trade with the wholesale market, at the substation."""

from collections.abc import Iterator

from feedermarket.core.schema import Model


class Trade(Model):
    """Its terms in one period. The DSO buys a day ahead, and takes just that in every scenario."""

    wholesale_price: float

    def hourly_cost(self, import_mw: float) -> float:
        return self.wholesale_price * import_mw

    def lines(self, import_mw: float) -> Iterator[tuple[str, float, float]]:
        """The wholesale account's items, each with the MW that it sells and their price."""
        yield "wholesale", import_mw, self.wholesale_price
