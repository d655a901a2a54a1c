"""Price blocks, of which the bids in every market are made."""

from collections.abc import Iterator
from itertools import pairwise

from feedermarket.core.arrays import Floats
from feedermarket.core.schema import Fault, Model, peek_list
from feedermarket.core.series import (
    F,
    HasSeries,
    NonNegativeSeries,
    Series,
    peek_series,
    periods_where_less,
    total_of,
)


class Block(HasSeries[F], Model):
    """A quantity offered or bid at one price per MWh."""

    mw: NonNegativeSeries[F]
    price: Series[F]


def blocks_out_of_order(data: object, sign: int) -> Iterator[Fault]:
    """Faults in the raw `blocks` of a seller (+1), whose prices rise, or a buyer (-1)."""
    prices = [peek_series(block, "price") for block in peek_list(data, "blocks")]
    rule = "must not fall" if sign > 0 else "must not rise"
    for index, (before, price) in enumerate(pairwise(prices), 1):
        if before is None or price is None:
            continue
        if periods := periods_where_less(*(price, before)[::sign]):
            yield ("blocks", index, "price"), f"out of order{periods}: block prices {rule}"


def blocks_mw(data: object) -> Floats:
    """The size of a bid's `blocks`, which may be raw: by period, or once for all."""
    return total_of(peek_series(block, "mw") for block in peek_list(data, "blocks"))
