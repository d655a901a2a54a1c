"""Generators and flexible loads, which mirror each other."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from feedermarket.core.arrays import Floats
from feedermarket.core.blocks import Block, blocks_mw, blocks_out_of_order
from feedermarket.core.schema import Fault
from feedermarket.core.series import F, over
from feedermarket.dayahead.resources.base import BaseResource, CurtailmentCosts, Offer, Reserve

MAX_BLOCKS = 100


class Dispatchable(BaseResource[F]):
    """A resource whose energy is cleared from price blocks, and which may hold reserve."""

    size_key = "blocks"

    blocks: Annotated[tuple[Block[F], ...], Field(max_length=MAX_BLOCKS)]
    reserve_increase: Reserve[F] | None = None
    reserve_decrease: Reserve[F] | None = None

    @classmethod
    def cross_check(cls, data: object) -> Iterator[Fault]:
        yield from blocks_out_of_order(data, cls.sign)

    @classmethod
    def size_mw(cls, data: object) -> Floats:
        return blocks_mw(data)

    def range_mw(self, periods: int, *, firm: bool) -> tuple[Floats, Floats]:
        nothing_mw, is_load = over(0.0, periods), self.sign < 0
        return nothing_mw, nothing_mw + (0 if firm and is_load else self.size_mw(self))

    def offer(self: "Dispatchable[float]", costs: CurtailmentCosts) -> Offer:
        return Offer(
            blocks=self.blocks,
            reserve_increase=self.reserve_increase,
            reserve_decrease=self.reserve_decrease,
        )


class Generator(Dispatchable[F]):
    sign, plural = 1, "generators"
    kind: Literal["generator"] = "generator"


class FlexibleLoad(Dispatchable[F]):
    sign, plural = -1, "flexible loads"
    kind: Literal["flexible_load"] = "flexible_load"
