"""The network's equations in Pyomo.

A tree's are written apart from its sweeps, as a check on them. Any other network's are its own
rows, so there the reference model checks the market and not the network.
"""

from collections.abc import Sequence

import pyomo.environ as pyo

from feedermarket.core.arrays import Floats
from feedermarket.grid.connection import Connected
from feedermarket.grid.feeder import Feeder
from feedermarket.grid.network import Network
from feedermarket.grid.radial.network import RadialNetwork
from feedermarket.grid.reference import equations, headroom, losses
from feedermarket.grid.reference.rows import RowEquations
from feedermarket.grid.sold_access import SoldAccess, access_box, with_headroom


class TreeEquations:
    """Adds the network to a stage of a model: lossless, or on its tangent at an AC state."""

    # Whether the balances' duals are the prices at every place.
    prices_every_place = True

    def __init__(
        self, feeder: Feeder, access: SoldAccess[float] | None, point: Floats | None
    ) -> None:
        self._tree, self._point = equations.Topology(feeder), point
        # What power balances at, with the Mvar injected there; and which of them is the intake's.
        self.shunt_mvar, self.substation = feeder.constant_mvar(), feeder.substation
        if access:
            headroom.reserve_headroom(self._tree, access)

    def node_of(self, where: Connected) -> str:
        return where.bus

    def variable_power_flow(self, stage: pyo.Block) -> None:
        """`import_mw` at the substation, and `net_outflow_mw` and `net_outflow_mvar` by bus."""
        equations.variable_power_flow(stage, self._tree)
        losses.expression_squared_current(stage, self._tree, self._point)
        equations.expression_net_outflow(stage, self._tree)

    def constraint_limits(self, stage: pyo.Block, *tables: Floats | None, soft: bool) -> None:
        """The voltage drops, and the limits drawn in by some tables of margins."""
        margins = [losses.margins(self._tree, table) for table in tables]
        margin = {key: sum(each.get(key, 0) for each in margins) for key in self._tree.bounds}
        equations.constraint_voltage_drop(stage, self._tree)
        equations.constraint_limits(stage, self._tree, margin, soft=soft)


NetworkEquations = TreeEquations | RowEquations


def equations_of(
    network: Network,
    access: SoldAccess[float] | None,
    point: Floats | None,
    connected: Sequence[Connected],
) -> NetworkEquations:
    """`network` is as `network_of` gives it."""
    if isinstance(network, RadialNetwork):
        return TreeEquations(network.tree.feeder, access, point)
    network, box = with_headroom(network, access), access_box(access, network) if access else None
    return RowEquations(network if point is None else network.tangent_at(point, box), connected)
