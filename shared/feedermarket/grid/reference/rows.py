"""Any network in Pyomo, as every one of its rows over the places that have resources."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from feedermarket.core.arrays import Floats
from feedermarket.grid.connection import Connected
from feedermarket.grid.limits import Limit
from feedermarket.grid.network import Network


class RowEquations:
    """With the interface of `TreeEquations`. Its substation is a node above the sources."""

    prices_every_place, substation = False, "intake"

    def __init__(self, network: Network, connected: Sequence[Connected]) -> None:
        self._network = network
        place_of = {self.node_of(own): network.places.index(own) for own in connected}
        self._nodes, places = list(place_of), list(place_of.values())
        self.shunt_mvar = dict.fromkeys([self.substation, *self._nodes], 0.0)
        unloaded = network.state(*np.zeros((2, len(network.places))))
        self._constant = np.append(network.intake_mw(unloaded), network.excess(unloaded))
        rows = network.sensitivity(np.arange(len(network.limits)))
        slopes = zip(network.intake_sensitivity(), rows, strict=True)
        self._slopes = np.hstack([np.vstack(pair)[:, places] for pair in slopes])

    def node_of(self, where: Connected) -> str:
        place = self._network.places.all[self._network.places.index(where)]
        return " ".join(("at", *filter(None, place)))

    def variable_power_flow(self, stage: pyo.Block) -> None:
        stage.net_outflow_mw = pyo.Var(list(self.shunt_mvar))
        stage.net_outflow_mvar = pyo.Var(list(self.shunt_mvar))
        intake_mw = self._output(stage, 0) - stage.net_outflow_mw[self.substation]
        stage.import_mw = pyo.Expression(expr=intake_mw)

    def constraint_limits(self, stage: pyo.Block, *tables: Floats | None, soft: bool) -> None:
        network = self._network
        margin = sum(map(network.from_table, tables), np.zeros(len(network.limits)))
        row_of = {limit: row for row, limit in enumerate(network.limits)}
        stage.sides = pyo.Set(initialize=list(map(tuple, row_of)), dimen=None)
        if soft:
            stage.relief_mw = pyo.Var(stage.sides, within=pyo.NonNegativeReals)

        def within(_: pyo.Block, *side: Any) -> Any:
            row, relief_mw = row_of[Limit(*side)], stage.relief_mw[side] if soft else 0
            excess = self._output(stage, 1 + row) + margin[row]
            return (excess - relief_mw) / network.scale[row] <= 0

        stage.limit = pyo.Constraint(stage.sides, rule=within)

    def _output(self, stage: pyo.Block, output: int) -> Any:
        """The intake, or a row's excess."""
        powers = stage.net_outflow_mw, stage.net_outflow_mvar
        outflows = (power[node] for power in powers for node in self._nodes)
        terms = zip(self._slopes[output].tolist(), outflows, strict=True)
        # Pyomo refuses a row with no variable, such as a source's own voltage.
        anchor = 0 * stage.net_outflow_mw[self.substation]
        return pyo.quicksum((slope * own for slope, own in terms), anchor) + self._constant[output]
