"""A feeder's limits by name, and what is held against them."""

from typing import Literal, NamedTuple

from feedermarket.core.arrays import Floats
from feedermarket.core.schema import Model

# Forward is from a branch's `from` bus to its `to` bus.
LimitKind = Literal[
    "forward_mw", "reverse_mw", "forward_mvar", "reverse_mvar", "voltage_max", "voltage_min"
]


class Limit(NamedTuple):
    """One side of a branch's flow limit or of a bus's voltage band."""

    kind: LimitKind
    element: str

    @property
    def is_voltage(self) -> bool:
        return self.kind.startswith("voltage")

    @property
    def unit(self) -> str:
        return "pu" if self.is_voltage else "MW" if self.kind.endswith("mw") else "Mvar"

    def __str__(self) -> str:
        if self.is_voltage:
            side = "upper" if self.kind == "voltage_max" else "lower"
            return f"the {side} voltage limit of bus {self.element}"
        return f"the {self.unit} limit of branch {self.element}"


class Flow(Model):
    """A branch's flow, positive from its `from` bus to its `to` bus."""

    mw: float
    mvar: float


class Box(NamedTuple):
    """Amounts by bus between `low` and `high`. A unit of amount injects `mix`: MW and Mvar."""

    low: Floats
    high: Floats
    mix: tuple[float, float]
