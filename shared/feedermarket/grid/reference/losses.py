"""The tangent of each branch's losses, and the margins that go with it.

The branch flow equations (Baran and Wu 1989) are LinDistFlow plus terms in the squared current ℓ.
Here a branch's flow variables stand for what enters it at the end nearer the substation.
"""

from typing import Any

import pyomo.environ as pyo

from feedermarket.core.arrays import Floats
from feedermarket.grid.limits import Limit
from feedermarket.grid.reference.equations import Topology


def expression_squared_current(stage: pyo.Block, tree: Topology, point: Floats | None) -> None:
    """ℓ = (P² + Q²) / V in MVA², by its tangent; V is taken on the impedance's side of the tap."""
    state = {} if point is None else dict(zip(tree.buses, point.T, strict=True))
    fed = {branch.id: (bus, parent) for bus, (branch, parent) in tree.feeding.items()}

    def tangent(_: pyo.Block, nm: str) -> Any:
        branch, (bus, parent) = tree.branches[nm], fed[nm]
        if not state:
            return 0
        away = 1 if branch.to_bus == bus else -1
        (toward_mw, toward_mvar, _own), (*_flows, squared) = state[bus], state[parent]
        p_mw, q_mvar = away * toward_mw, away * toward_mvar
        across_tap = squared / branch.tap**2 if away > 0 else squared
        flows = 2 * p_mw * stage.flow_mw[nm] + 2 * q_mvar * stage.flow_mvar[nm]
        return (
            flows - (p_mw**2 + q_mvar**2) * stage.voltage_squared[parent] / squared
        ) / across_tap

    stage.squared_current = pyo.Expression(list(tree.branches), rule=tangent)


def margins(tree: Topology, table: Floats | None) -> dict[Limit, float]:
    """A table of margins, by limit."""
    found: dict[Limit, float] = {}
    if table is None:
        return found
    for bus, (mw, mvar, squared) in zip(tree.buses, table.transpose(2, 0, 1), strict=True):
        found[Limit("voltage_min", bus)], found[Limit("voltage_max", bus)] = squared
        if bus in tree.feeding:
            branch, _ = tree.feeding[bus]
            if branch.from_bus == bus:
                mw, mvar = mw[::-1], mvar[::-1]
            found[Limit("reverse_mw", branch.id)], found[Limit("forward_mw", branch.id)] = mw
            found[Limit("reverse_mvar", branch.id)], found[Limit("forward_mvar", branch.id)] = mvar
    return found
