"""A network as its source describes it, which every importer fills and `reduce` finishes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from feedermarket.core.errors import listed
from feedermarket.formats.feeders.units import Inventory, Unit
from feedermarket.grid.equipment import Capacitor, Regulator
from feedermarket.grid.feeder import Feeder


@dataclass
class Node:
    """A bus. `kv` is line to line, and powers are the sum over the phases."""

    id: str
    kv: float
    # Net of any generation that the source schedules here.
    load_mw: float = 0.0
    load_mvar: float = 0.0
    # At 1 pu: the power that a shunt draws, and the reactive power that it injects.
    shunt_mw: float = 0.0
    shunt_mvar: float = 0.0
    v_min_pu: float | None = None
    v_max_pu: float | None = None
    x: float | None = None
    y: float | None = None
    in_service: bool = True
    # The voltage that a generator here holds with its Mvar.
    held_pu: float | None = None
    # Whether anything here draws or gives power, even if that nets to nothing.
    is_used: bool = field(init=False)

    def __post_init__(self) -> None:
        self.is_used = bool(self.load_mw or self.load_mvar)

    def add_load(self, mva: complex) -> None:
        """Generation is negative."""
        self.load_mw += mva.real
        self.load_mvar += mva.imag
        self.is_used |= bool(mva)


@dataclass
class Link:
    """A line, transformer or switch: an ideal tap at the `from` end, and then a π section.

    Per-unit figures are on the circuit's `base_mva` and the `kv` of the `to` bus.
    """

    id: str
    from_bus: str
    to_bus: str
    r_pu: float = 0.0
    x_pu: float = 0.0
    # The whole shunt admittance, half of it at each end. Line charging has b > 0.
    g_pu: float = 0.0
    b_pu: float = 0.0
    tap: float = 1.0
    rating_mva: float | None = None
    # At the `kv` of the `from` bus.
    rating_a: float | None = None
    # Limits that the source states as a market needs them.
    max_mw: float | None = None
    max_mvar: float | None = None
    closed: bool = True
    # By how much the `to` end lags. A radial feeder has no use for it.
    shift_deg: float = 0.0
    # Any `element` in it stands for this link.
    regulator: Regulator | None = None


class Source(NamedTuple):
    """A connection to the grid above, which holds its bus's voltage."""

    bus: str
    voltage_pu: float = 1.0
    angle_deg: float = 0.0


@dataclass
class Circuit:
    """`notes` tell the user what the importer approximated or dropped."""

    name: str
    base_mva: float
    nodes: list[Node] = field(default_factory=list)
    links: list[Link] = field(default_factory=list)
    sources: list[Source] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    inventory: Inventory = field(default_factory=Inventory)
    # The generation in the nodes' loads, by element.
    netted_mw: dict[str, float] = field(default_factory=dict)
    # Each with the link whose flow its relay measures, if any.
    capacitors: list[tuple[Capacitor, Link | None]] = field(default_factory=list)
    is_equivalent: bool = False
    # A last step of the importer's own, on the finished feeder.
    review: Callable[["ImportedFeeder"], "ImportedFeeder"] | None = None

    def base_ohms(self, kv: float) -> float:
        return kv**2 / self.base_mva


class ImportedFeeder(NamedTuple):
    """A feeder, and a sentence for each kind of thing that was approximated or dropped."""

    feeder: Feeder
    notes: tuple[str, ...] = ()


class ImportedNetwork(NamedTuple):
    """The same feeder, with the units whose output is netted in its nominal load."""

    feeder: Feeder
    notes: tuple[str, ...] = ()
    units: tuple[Unit, ...] = ()
    unit_notes: tuple[str, ...] = ()


def shift_notes(links: list[Link]) -> list[str]:
    shifted = [link.id for link in links if link.shift_deg]
    return [f"Dropped the phase shift of branches {listed(shifted)}."] if shifted else []
