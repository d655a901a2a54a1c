"""A feeder's limits by name, and what is held against them."""

from typing import Any, Literal, NamedTuple, Self

import numpy as np

from feedermarket.core.arrays import Floats, Indices
from feedermarket.core.schema import Model, unwritten
from feedermarket.numerics.tolerances import NEGLIGIBLE_MW

# Forward is from a branch's `from` bus to its `to` bus.
LimitKind = Literal[
    "forward_mw",
    "reverse_mw",
    "forward_mvar",
    "reverse_mvar",
    "voltage_max",
    "voltage_min",
    "forward_mva",
    "reverse_mva",
    "forward_amps",
    "reverse_amps",
]
# The sides of the polygon that stands inside a rating's circle. It withholds at most 0.12%.
FACES = 64
_UNITS = {"mw": "MW", "mvar": "Mvar", "mva": "MVA", "amps": "A", "max": "pu", "min": "pu"}


class _Side(NamedTuple):
    kind: LimitKind
    element: str


class Limit(_Side):
    """One side of a branch's flow limit or of a bus's voltage band.

    It is a pair, unless it needs a `phase` or a `face` to tell it from another.
    """

    __slots__ = ()

    def __new__(cls, kind: LimitKind, element: str, phase: str = "", face: int = 0) -> Self:
        return tuple.__new__(cls, (kind, element, phase, face)[: 4 if phase or face else 2])

    @property
    def phase(self) -> str:
        """On a feeder with phases: a phase, a pair of them, or n for another conductor."""
        return str((*self, "")[2])

    @property
    def face(self) -> int:
        """On the linear model, which holds a rating in MVA as a polygon: which of its sides."""
        return int((*self, "", 0)[3])

    @property
    def fields(self) -> dict[str, Any]:
        """Those of a `NamedLimit`."""
        return dict(zip(NamedLimit.model_fields, self, strict=False))

    def __repr__(self) -> str:
        return f"Limit{tuple(self)}"

    @property
    def is_voltage(self) -> bool:
        return self.kind.startswith("voltage")

    @property
    def unit(self) -> str:
        return _UNITS[self.kind.partition("_")[2]]

    def __str__(self) -> str:
        phase = f" on phase {self.phase}" if self.phase else ""
        if self.is_voltage:
            side = "upper" if self.kind == "voltage_max" else "lower"
            return f"the {side} voltage limit of bus {self.element}{phase}"
        what = "current" if self.unit == "A" else self.unit
        return f"the {what} limit of branch {self.element}{phase}"


class NamedLimit(Model):
    """A limit in a result."""

    kind: LimitKind
    element: str
    phase: str = unwritten("")
    face: int = unwritten(0)

    @property
    def limit(self) -> Limit:
        return Limit(self.kind, self.element, self.phase, self.face)


class Flow(Model):
    """A branch's flow, positive from its `from` bus to its `to` bus."""

    mw: float
    mvar: float


class Box(NamedTuple):
    """Amounts by place between `low` and `high`. A unit of amount injects `mix`: MW and Mvar."""

    low: Floats
    high: Floats
    mix: tuple[float, float]


def worst_of_stretches(excess: Floats, family: Indices, node: Indices, parent: Indices) -> Indices:
    """The most broken row of each stretch of feeder along which rows of one family are broken.

    Neighbours break their limits together, and mending the worst usually mends them all.
    """
    # Imported late, so that a client can name a limit without SciPy.
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    broken = np.flatnonzero(excess > NEGLIGIBLE_MW)
    if len(broken) < 2:
        return broken
    family, node, own = family[broken], node[broken], np.arange(len(broken))
    position = np.full((family.max() + 1, len(parent)), -1)
    position[family, node] = own
    above = position[family, parent[node]]
    links = sparse.csr_array(
        (
            np.ones(len(own)),
            np.where(above < 0, position[family, node], above),
            np.arange(len(own) + 1),
        ),
        shape=(len(own), len(own)),
    )
    _, stretch = connected_components(links, directed=False)
    by_excess = np.argsort(-excess[broken], kind="stable")
    _, first = np.unique(stretch[by_excess], return_index=True)
    return np.sort(broken[by_excess[first]])
