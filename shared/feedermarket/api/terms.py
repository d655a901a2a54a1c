"""The terms of each kind of market: its library record, less what reaches it after it opens."""

from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING, Literal, Self

from pydantic import create_model

from feedermarket.access.auction import Auction
from feedermarket.core.horizon import Horizon
from feedermarket.core.schema import Fault, peek
from feedermarket.core.series import wrong_lengths
from feedermarket.coupling import Cover, utility_range
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.trade import trade_faults

MarketKind = Literal["day_ahead", "auction"]

CASE_SUPPLIED_LATER = (
    *("feeder", "outages", "wholesale_price", "forecast_correlation", "resources"),
    # These are terms of every kind of market.
    *("price_floor", "price_cap"),
)


def _without(record: type[Horizon], names: Collection[str]) -> type[Horizon]:
    fields = {
        name: (field.annotation, field)
        for name, field in record.model_fields.items()
        if name not in names
    }
    return create_model(f"_{record.__name__}Terms", __base__=Horizon, **fields)  # type: ignore[call-overload,no-any-return]


if TYPE_CHECKING:
    _CaseTerms = Horizon
    _AuctionTerms = Horizon
else:
    _CaseTerms = _without(Case, CASE_SUPPLIED_LATER)
    # An aggregator's households are its own business, and never reach the services.
    _AuctionTerms = _without(Auction, ("feeder", "outages", "bids", "aggregators"))


class DayAheadTerms(_CaseTerms):
    """A `Case` less its feeder, outages, prices, forecast correlation and resources."""

    @classmethod
    def cross_check(cls, data: object) -> Iterator[Fault]:
        yield from wrong_lengths(cls, data, peek(data, "periods"))
        yield from trade_faults(data)

    @classmethod
    def of(cls, case: Case) -> Self:
        return cls.parse({name: getattr(case, name) for name in cls.model_fields})


class AuctionTerms(_AuctionTerms):
    """An `Auction` less its feeder, outages, bids and aggregators."""

    @classmethod
    def cross_check(cls, data: object) -> Iterator[Fault]:
        return Auction.cross_check(data)

    @classmethod
    def of(cls, auction: Auction) -> Self:
        return cls.parse({name: getattr(auction, name) for name in cls.model_fields})

    def around(self, case: Case, cover: Cover = "all") -> Self:
        """With the utility's range taken from a day-ahead case, so that the two markets fit."""
        taken = {"utility_range": utility_range(case, self, cover), "utility_dispatched": True}
        return self.parse(vars(self) | taken)
