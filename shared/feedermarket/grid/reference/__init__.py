"""The network's equations in Pyomo, written apart from the sweeps as a check on them."""

import pyomo.environ as pyo

from feedermarket.core.arrays import Floats
from feedermarket.grid.feeder import Feeder
from feedermarket.grid.reference import equations, headroom, losses
from feedermarket.grid.sold_access import SoldAccess


class NetworkEquations:
    """Adds the network to a stage of a model: lossless, or on its tangent at an AC state."""

    def __init__(
        self, feeder: Feeder, access: SoldAccess[float] | None, point: Floats | None
    ) -> None:
        self._tree, self._point = equations.Topology(feeder), point
        if access:
            headroom.reserve_headroom(self._tree, access)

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
