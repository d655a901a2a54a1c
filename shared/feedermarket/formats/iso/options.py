"""What a user says about a price file."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import BeforeValidator

from feedermarket.core.horizon import Currency, ZoneName
from feedermarket.core.schema import CheckedModel, Fault, Id, peek, unwritten

_Stamps = Annotated[Literal["start", "end"], BeforeValidator(lambda value: str(value).lower())]
_NEEDED = "time_column", "price_column", "stamps"


class PriceOptions(CheckedModel):
    """How to read a price file. A known publisher's needs none of these."""

    # Of the days, in place of the publisher's, and of times that nothing else gives a zone.
    timezone: ZoneName | None = unwritten(None)
    # Prices in another are refused. It chooses, in a file that has two.
    currency: Currency | None = unwritten(None)
    # The columns of any other table, and whether its times start or end their intervals.
    time_column: Id | None = unwritten(None)
    price_column: Id | None = unwritten(None)
    stamps: _Stamps | None = unwritten(None)
    # Where `time_column` has only the time of day.
    date_column: Id | None = unwritten(None)
    # Where the table holds several places' prices, one under another.
    location_column: Id | None = unwritten(None)

    @classmethod
    def cross_check(cls, data: object) -> Iterator[Fault]:
        if any(peek(data, key) for key in (*_NEEDED, "date_column", "location_column")):
            for key in _NEEDED:
                if peek(data, key) is None:
                    yield (key,), "is required of a table whose columns are named"
