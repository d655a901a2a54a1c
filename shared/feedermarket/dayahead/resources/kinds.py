"""What takes part in the day-ahead market, and what each kind offers."""

from collections.abc import Iterator
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from feedermarket.core.blocks import Block, blocks_out_of_order
from feedermarket.core.horizon import NonNegativeSeries, Series, periods_out_of_order
from feedermarket.core.schema import CheckedModel, Fault, Id, Model, Number

MAX_BLOCKS = 100


class Reserve(Model):
    """An offer to move a resource's own output or consumption after the schedule is fixed.

    `price` is per MWh deployed, and `capacity_price` per MW held for an hour.
    """

    mw: NonNegativeSeries
    price: Series
    capacity_price: NonNegativeSeries = 0.0


class _Connected(CheckedModel):
    # +1 where the resource's energy flows into the feeder, -1 where it flows out.
    sign: ClassVar[int]

    id: Id
    participant: Id
    bus: Id
    q_ratio: Number = 0.0


class Dispatchable(_Connected):
    """A resource whose energy is cleared from price blocks, and which may hold reserve."""

    blocks: Annotated[tuple[Block, ...], Field(max_length=MAX_BLOCKS)]
    reserve_increase: Reserve | None = None
    reserve_decrease: Reserve | None = None

    @classmethod
    def cross_check(cls, data: object) -> Iterator[Fault]:
        yield from blocks_out_of_order(data, cls.sign)


class Generator(Dispatchable):
    sign = 1
    kind: Literal["generator"] = "generator"


class FlexibleLoad(Dispatchable):
    sign = -1
    kind: Literal["flexible_load"] = "flexible_load"


class FixedLoad(_Connected):
    """Demand that takes any price, and the only kind that can be shed."""

    sign = -1
    kind: Literal["fixed_load"] = "fixed_load"
    mw: NonNegativeSeries
    shed_cost: NonNegativeSeries | None = None


class Renewable(_Connected):
    """Output that is normal about its forecast, clipped to between 0 and its capacity."""

    sign = 1
    kind: Literal["renewable"] = "renewable"
    capacity_mw: NonNegativeSeries
    forecast_mw: NonNegativeSeries
    sigma_mw: NonNegativeSeries
    spill_cost: Series | None = None

    @classmethod
    def cross_check(cls, data: object) -> Iterator[Fault]:
        yield from periods_out_of_order(data, "forecast_mw", "capacity_mw")


Resource = Annotated[Generator | FlexibleLoad | FixedLoad | Renewable, Field(discriminator="kind")]
