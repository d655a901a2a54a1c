"""All that the market asks of a kind of resource."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, Generic, NamedTuple, Self

from feedermarket.core.arrays import Floats
from feedermarket.core.blocks import Block
from feedermarket.core.schema import CheckedModel, Fault, Id, Model, Number, unwritten
from feedermarket.core.series import ZERO, F, Figure, HasSeries, NonNegativeSeries, Series, lesser
from feedermarket.dayahead.resources.links import Link
from feedermarket.grid.connection import Connection, Phases

# An uncertain resource's range ends this far from its mean. Beyond that it can be curtailed.
RANGE_SIGMAS = 6


class Reserve(HasSeries[F], Model):
    """An offer to move a resource's own output or consumption after the schedule is fixed.

    `price` is per MWh deployed, and `capacity_price` per MW held for an hour.
    """

    mw: NonNegativeSeries[F]
    price: Series[F]
    capacity_price: NonNegativeSeries[F] = ZERO


class Normal(NamedTuple, Generic[F]):
    """Output or consumption that is normal, and clipped to between 0 and `most_mw`."""

    mean_mw: F
    sigma_mw: F
    most_mw: F


class CurtailmentCosts(NamedTuple):
    """What the case charges per MWh, where a resource has no cost of its own."""

    spill: float
    shed: float


class Curtailment(NamedTuple):
    """An action open to the operator: up to `mw`, or up to the outcome if that is uncertain."""

    mw: float
    cost: float


@dataclass(frozen=True)
class Offer:
    """What a resource brings to one period. Its energy is `fixed_mw` plus the blocks taken."""

    fixed_mw: float = 0.0
    blocks: Sequence[Block[float]] = ()
    reserve_increase: Reserve[float] | None = None
    reserve_decrease: Reserve[float] | None = None
    spill: Curtailment | None = None
    shed: Curtailment | None = None
    # Whether its second of two blocks may be taken only once its first is whole.
    is_two_way: bool = False


class Award(Model):
    """A resource's schedule. Energy is a magnitude, for loads too."""

    energy_mw: float
    reserve_increase_mw: float = 0.0
    reserve_decrease_mw: float = 0.0
    # The most of each reserve that any scenario of the clearing deploys.
    max_deployed_increase_mw: float = 0.0
    max_deployed_decrease_mw: float = 0.0
    # A store's alone. Its `energy_mw` is whichever of the first two is not 0.
    charge_mw: float | None = unwritten(None)
    discharge_mw: float | None = unwritten(None)
    # At the period's end, if no reserve is called; and what one more MWh then would save.
    stored_mwh: float | None = unwritten(None)
    stored_energy_value: float | None = unwritten(None)


class BaseResource(HasSeries[F], CheckedModel):
    # +1 where the resource's energy flows into the feeder, -1 where it flows out.
    sign: ClassVar[int]
    # What reports call this kind.
    plural: ClassVar[str]
    # The key to blame for a bid that is too large.
    size_key: ClassVar[str]
    # Such a resource is uncertain, and the market chooses how much of it to schedule.
    counted_by_policy: ClassVar[bool] = False
    # Whether its reading is held against an instruction. Otherwise it is simply balanced.
    takes_instructions: ClassVar[bool] = False

    id: Id
    participant: Id
    bus: Id
    phases: Phases | None = unwritten(None)
    connection: Connection | None = unwritten(None)
    q_ratio: Number = 0.0

    @property
    def uncertainty(self) -> Normal[F] | None:
        """The law of what it will do. One that has a law has a column in every scenario."""
        return None

    @classmethod
    @abstractmethod
    def size_mw(cls, data: object) -> Floats:
        """By period, or once for all: what a registration must admit. `data` may be raw."""

    @abstractmethod
    def range_mw(self, periods: int, *, firm: bool) -> tuple[Floats, Floats]:
        """The least and the most of its energy by period: all, or what the DSO cannot refuse."""

    @abstractmethod
    def offer(self: "BaseResource[float]", costs: CurtailmentCosts) -> Offer: ...

    @abstractmethod
    def reading_range_mw(self, periods: int) -> tuple[Floats, Floats]:
        """The least and the most by period that its meter can read, short of a slip."""

    @abstractmethod
    def derated(self, most_mw: Figure, hours: float) -> Self:
        """The same bid from a resource that can produce or consume at most this."""

    def _capped(self, most_mw: Figure, *keys: str) -> dict[str, Figure]:
        return {key: lesser(getattr(self, key), most_mw) for key in keys}

    @classmethod
    def is_linked(cls, data: object) -> bool:
        """Whether what it does in one period limits the next. `data` may be raw."""
        return False

    def links(self, periods: int, hours: float) -> Iterator[Link]:
        """The rows that tie its periods together. A store's first is the energy that it holds."""
        yield from ()

    def cuts(self, periods: int, hours: float) -> Iterator[Link]:
        """Further rows that every true schedule keeps, which make a bound on the cost tighter."""
        yield from ()

    def faults_alone(self, periods: int, hours: float) -> Iterator[Fault]:
        """Why no schedule could keep its links, even with the feeder to itself."""
        yield from ()

    def award_series(self, energy_mw: Floats, hours: float, value: Floats) -> dict[str, Floats]:
        """What a linked resource's awards add or replace, given the price of its first link."""
        return {}

    def energy_lines(self, award: Award) -> Iterator[tuple[str, float]]:
        """The items under which its award is settled at the DLMP, with the MW that each sells."""
        yield "energy", self.sign * award.energy_mw

    def sold_mw(self, award: Award) -> float:
        return sum(mw for _, mw in self.energy_lines(award))
