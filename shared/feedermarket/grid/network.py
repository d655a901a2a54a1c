"""The feeder as the markets see it: linear limits on the injections at its places.

A *row* is one limit. Its *excess* is positive where the limit is broken, and is scaled to the MW of
relief that this would take at the limit's own bus. The *intake* is the power that the feeder takes
from its sources. A *state* is a solution, of these linear equations or of the AC power flow, and a
*table* of margins is how they are stored; only the network that made one knows its layout.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Protocol, Self

from feedermarket.core.arrays import Floats, Indices, Mask
from feedermarket.core.memo import remembered
from feedermarket.grid.ac_report import NetworkModel
from feedermarket.grid.ac_state import AcState
from feedermarket.grid.controls import Controls, StepEffects
from feedermarket.grid.feeder import Feeder
from feedermarket.grid.limits import Box, Flow, Limit
from feedermarket.grid.nodal.network import NodalNetwork
from feedermarket.grid.places import Places
from feedermarket.grid.radial.network import RadialNetwork
from feedermarket.numerics.tolerances import Leeway


class Network(Protocol):
    """Injections are arrays by place, or by place and profile; results have the matching shape."""

    places: Places
    controls: Controls
    # Each bus's own place, and the substation's.
    buses: Mapping[str, int]
    substation: int
    # By row.
    limits: tuple[Limit, ...]
    is_voltage: Mask

    @property
    def scale(self) -> Floats:
        """By row: the MW of relief for each MW, Mvar, MVA, A or pu² of its limit's excess."""

    # The linear equations.

    def state(self, p_mw: Floats, q_mvar: Floats) -> Floats: ...

    def excess(self, state: Floats) -> Floats: ...

    def intake_mw(self, state: Floats) -> Floats: ...

    def sensitivity(self, rows: Indices) -> tuple[Floats, Floats]:
        """Rows by places: the growth of the excess per MW injected, and per Mvar."""

    def intake_sensitivity(self) -> tuple[Floats, Floats]:
        """By place: the growth of the intake per MW injected, and per Mvar."""

    def loss_curvature(self) -> Floats:
        """By place: roughly how much its loss factor changes for each MW injected there."""

    def response(self, p_mw: Floats, q_mvar: Floats) -> Floats:
        """How much each row's excess grows when the injections change by this much."""

    def worst_response(self, box: Box) -> Floats:
        """Each row's greatest response to anything in a box. Its spread may leave out losses."""

    def tangent_at(self, state: Floats, box: Box | None = None) -> Self:
        """The AC power flow, linearised at one of its solutions.

        With a box, a row may take its slopes at the end of it that loads the row, and then needs a
        margin to be exact anywhere. A current's slopes grow with the current.
        """

    # The rows.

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

    # The AC power flow, and what its states hold. The linear model's own hold the last three.

    def power_flow(self, p_mw: Floats, q_mvar: Floats, positions: Floats | None = None) -> AcState:
        """With the controls held at these positions, or where the feeder states them."""

    def positions(self, state: Floats) -> Floats: ...

    def called_for(self, state: Floats, least: Floats, most: Floats, *, capped: bool) -> Floats:
        """The positions after the relays' next move. `capped` keeps each output bus's limits."""

    def step_effects(self, state: Floats) -> StepEffects: ...

    def flows(self, state: Floats) -> dict[str, Flow]:
        """By branch."""

    def source_mw(self, state: Floats) -> dict[str, float]:
        """The intake by source's bus, where there are several."""

    def voltage_pu(self, state: Floats) -> Floats:
        """By place."""


def network_of(feeder: Feeder, model: NetworkModel = "ac") -> Network:
    """LinDistFlow for `linear`. Otherwise a network that has the feeder's AC power flow."""
    return _built(feeder, model == "linear" or feeder.is_plain)


@remembered
@lru_cache(maxsize=2)
def _built(feeder: Feeder, is_radial: bool) -> Network:
    """Built once, for the many tasks and passes that share a feeder, or have equal ones."""
    return RadialNetwork(feeder) if is_radial else NodalNetwork(feeder)
