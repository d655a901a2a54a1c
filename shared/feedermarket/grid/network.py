"""The feeder as the markets see it: linear limits on the injections at its buses.

A *row* is one limit. Its *excess* is positive where the limit is broken, and is scaled to the MW of
relief that this would take at the limit's own bus. The *intake* is the power that the feeder takes
at the substation. A *state* is a solved power flow, and a *table* of margins is how they are
stored; only the network that made one knows its layout.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Protocol, Self

from feedermarket.core.arrays import Floats, Indices, Mask
from feedermarket.grid.feeder import Feeder
from feedermarket.grid.limits import Box, Flow, Limit
from feedermarket.grid.radial.network import RadialNetwork
from feedermarket.numerics.tolerances import Leeway


class Network(Protocol):
    """Injections are arrays by bus, or by bus and profile; results have the matching shape."""

    # Each bus's place in such arrays, and the substation's.
    buses: Mapping[str, int]
    substation: int
    # By row: its limit, and the MW of relief for each MW, Mvar or pu² of that limit's excess.
    limits: tuple[Limit, ...]
    is_voltage: Mask
    scale: Floats

    def state(self, p_mw: Floats, q_mvar: Floats) -> Floats: ...

    def excess(self, state: Floats) -> Floats:
        """By row, in a state from these equations or from an AC power flow."""

    def intake_mw(self, state: Floats) -> Floats: ...

    def flows(self, state: Floats) -> dict[str, Flow]:
        """By branch."""

    def voltage_pu(self, state: Floats) -> Floats:
        """By bus."""

    def published_state(self, flows: Mapping[str, Flow], voltage_pu: Floats) -> Floats:
        """The state that has these flows and voltages."""

    def sensitivity(self, rows: Indices) -> tuple[Floats, Floats]:
        """Rows by buses: the growth of the excess per MW injected, and per Mvar."""

    def intake_sensitivity(self) -> tuple[Floats, Floats]:
        """By bus: the growth of the intake per MW injected, and per Mvar."""

    def loss_curvature(self) -> Floats:
        """By bus: roughly how much its loss factor changes for each MW injected there."""

    def response(self, p_mw: Floats, q_mvar: Floats) -> Floats:
        """How much each row's excess grows when the injections change by this much."""

    def worst_response(self, box: Box) -> Floats:
        """Each row's greatest response to anything in a box, with losses left out of its spread."""

    def tangent_at(self, state: Floats) -> Self:
        """With the losses of the AC power flow, linearised at one of its solutions."""

    def tightened(self, margin: Floats) -> Self:
        """With a constant added to each row's excess."""

    def to_table(self, margin: Floats) -> Floats: ...

    def from_table(self, table: Floats | None) -> Floats: ...

    def allowance(self, leeway: Leeway) -> Floats:
        """The excess at which each row is this far beyond its limit."""

    def squeezed(self, excess: Floats) -> Mask:
        """The rows that hold, of lines whose losses alone span their rating."""

    def worst(self, excess: Floats) -> Indices:
        """The few broken rows that are worth enforcing first."""

    def overrun(self, row: int, excess: float) -> tuple[float, str]:
        """An excess in its limit's own unit."""


@lru_cache(maxsize=2)
def network_of(feeder: Feeder) -> Network:
    """The lossless network, built once for the many tasks and passes that share a feeder."""
    return RadialNetwork(feeder)
