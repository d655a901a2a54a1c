"""Generators and flexible loads, which mirror each other."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field

from feedermarket.core.arrays import Floats
from feedermarket.core.blocks import Block, blocks_mw, blocks_out_of_order
from feedermarket.core.schema import Fault, NonNegative, peek
from feedermarket.core.series import F, Figure, lesser, over
from feedermarket.dayahead.resources.base import BaseResource, CurtailmentCosts, Offer, Reserve
from feedermarket.dayahead.resources.links import Bound, Decisions, Link
from feedermarket.numerics.tolerances import SOLVER_TOLERANCE

MAX_BLOCKS = 100
# A generator at rest may draw this share of its size. More than that is a slip of sign.
_OWN_USE_SHARE = 0.1


class Dispatchable(BaseResource[F]):
    """A resource whose energy is cleared from price blocks, and which may hold reserve."""

    size_key, takes_instructions = "blocks", True

    blocks: Annotated[tuple[Block[F], ...], Field(max_length=MAX_BLOCKS)]
    reserve_increase: Reserve[F] | None = None
    reserve_decrease: Reserve[F] | None = None
    ramp_up_mw_per_hour: NonNegative | None = None
    ramp_down_mw_per_hour: NonNegative | None = None
    # In the period before the first. Without it the first period is free.
    initial_mw: NonNegative | None = None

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

    def derated(self, most_mw: Figure, hours: float) -> Self:
        left_mw, blocks = np.asarray(most_mw), []
        for block in self.blocks:
            blocks.append(block.model_copy(update={"mw": lesser(block.mw, left_mw)}))
            left_mw = np.maximum(left_mw - blocks[-1].mw, 0)
        initial_mw = self.initial_mw
        if initial_mw is not None and self.ramp_down_mw_per_hour is not None:
            # It is taken to have come down in time for its outage.
            steps = np.arange(1, np.size(most_mw) + 1)
            initial_mw = min(initial_mw, *(most_mw + hours * self.ramp_down_mw_per_hour * steps))
        return self.model_copy(update={"blocks": tuple(blocks), "initial_mw": initial_mw})

    def reading_range_mw(self, periods: int) -> tuple[Floats, Floats]:
        drawn_mw = _OWN_USE_SHARE * self.size_mw(self).max() if self.sign > 0 else 0.0
        return over(-drawn_mw, periods), over(np.inf, periods)

    @classmethod
    def is_linked(cls, data: object) -> bool:
        return any(peek(data, f"ramp_{way}_mw_per_hour") is not None for way in ("up", "down"))

    def links(self, periods: int, hours: float) -> Iterator[Link]:
        """A ramp holds between the extremes of what may be called in two periods."""
        own = Decisions.of(len(self.blocks), periods)
        energy = sum(own.blocks, 0 * own.increase)
        highest, lowest = energy + own.increase, energy - own.decrease
        for way, change, mw_per_hour in (
            ("up", highest - lowest.previous(self.initial_mw), self.ramp_up_mw_per_hour),
            ("down", highest.previous(self.initial_mw) - lowest, self.ramp_down_mw_per_hour),
        ):
            if mw_per_hour is not None:
                most_mw = over(hours * mw_per_hour, periods)
                yield Link(change, "MW", most=Bound(f"the ramp-{way} limit of {self.id}", most_mw))

    def faults_alone(self, periods: int, hours: float) -> Iterator[Fault]:
        if self.initial_mw is None or self.ramp_down_mw_per_hour is None:
            return
        least_mw = self.initial_mw - hours * self.ramp_down_mw_per_hour * np.arange(1, periods + 1)
        _, size_mw = self.range_mw(periods, firm=False)
        for period in np.flatnonzero(least_mw > size_mw + SOLVER_TOLERANCE)[:1]:
            yield (
                ("ramp_down_mw_per_hour",),
                f"cannot be kept in period {period + 1}: from initial_mw, the least that it can "
                f"reach is {least_mw[period]:.6g} MW, but it bids only {size_mw[period]:.6g} MW",
            )


class Generator(Dispatchable[F]):
    sign, plural = 1, "generators"
    kind: Literal["generator"] = "generator"


class FlexibleLoad(Dispatchable[F]):
    sign, plural = -1, "flexible loads"
    kind: Literal["flexible_load"] = "flexible_load"
