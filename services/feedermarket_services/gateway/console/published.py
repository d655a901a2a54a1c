"""A market's public prices, of whichever kind, read no further than a page needs."""

import asyncio
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, NamedTuple

from feedermarket.api.convert import from_message
from feedermarket.api.v1 import prices_pb2 as pb
from feedermarket.client import (
    AccessPrices,
    AsyncClient,
    BalancingPrices,
    MarketTerms,
    PeriodPrices,
)
from feedermarket.client.plans import paged
from feedermarket.report.labels import Units

Period = PeriodPrices | AccessPrices | BalancingPrices


class Product(NamedTuple):
    """Something that has a price at each bus."""

    name: str
    unit: str
    # The periods' field of prices, and that of their parts.
    field: str
    parts_field: str
    periods: Sequence[Period]

    @property
    def heading(self) -> str:
        return f"{self.name} ({self.unit})"

    def extremes(self, period: int) -> list[tuple[str, float]]:
        """The lowest and the highest price, each after its bus."""
        return [pick(self.by_bus(period).items(), key=itemgetter(1)) for pick in (min, max)]

    def by_bus(self, period: int) -> Mapping[str, float]:
        """Periods count from 1."""
        prices: Mapping[str, float] = getattr(self.periods[period - 1], self.field)
        return prices


@dataclass(frozen=True)
class Prices:
    terms: MarketTerms
    # Those of the clearing.
    products: Sequence[Product]
    balancing: Product | None
    _messages: Sequence[Any]

    @property
    def buses(self) -> Mapping[str, float]:
        return self.products[0].by_bus(1)

    def in_full(self, period: int) -> Period:
        """With the parts of its prices, which the products' periods lack."""
        return from_message(type(self.products[0].periods[0]), self._messages[period - 1])


async def fetch_prices(
    client: AsyncClient, terms: MarketTerms, *, with_balancing: bool = False
) -> Prices:
    async def read(record: type[Period], request: type[Any]) -> tuple[list[Any], list[Period]]:
        query = pb.PublicationQuery(market_id=terms.id)
        messages = await client.execute(paged(request, "periods", publication=query))
        return messages, await asyncio.to_thread(lambda: [_brief(record, m) for m in messages])

    units = Units(currency=terms.horizon.currency)
    if terms.auction:
        messages, periods = await read(AccessPrices, pb.ListAccessPricesRequest)
        products = [
            Product(f"Access for {way}", units.access_price_unit, *fields, periods)
            for way in ("injection", "withdrawal")
            for fields in [(f"{way}_price", f"{way}_parts")]
        ]
        return Prices(terms, products, None, messages)
    balancing = None
    if with_balancing:
        _, periods = await read(BalancingPrices, pb.ListBalancingPricesRequest)
        balancing = Product("Balancing price", units.price_unit, "balancing_price", "", periods)
    messages, periods = await read(PeriodPrices, pb.ListPricesRequest)
    dlmp = Product("DLMP", units.price_unit, "dlmp", "dlmp_parts", periods)
    return Prices(terms, [dlmp], balancing, messages)


def _brief(record: type[Period], message: Any) -> Period:
    """Most of the time to read a large feeder's day would go on what is left out here."""
    brief = type(message)()
    brief.CopyFrom(message)
    for name in record.model_fields:
        if name.endswith(("_parts", "reactive_price")):
            brief.ClearField(name)
    return from_message(record, brief)
