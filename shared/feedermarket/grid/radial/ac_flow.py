"""The exact AC power flow of a balanced feeder, in batches, by power-grid-model.

Loads, generators and shunts are constant power, and the substation holds its voltage.
"""

from typing import Any, NamedTuple

import numpy as np
from power_grid_model import PowerGridModel, initialize_array

from feedermarket.core.arrays import Floats, Mask
from feedermarket.grid.radial.tree import P, Tree, V

# With every node rated 1 kV, an impedance in pu² per MW is the same number in ohms.
_RATED_VOLTS, _WATTS_PER_MW = 1e3, 1e6
# Stands in for a switch's zero impedance, and loses a hundredth of a watt at 1 MW.
_LEAST_OHMS = 1e-8
_OUTPUT = {"node": ["u_pu"], "generic_branch": ["p_from", "q_from", "p_to", "q_to"]}


class BranchFlows(NamedTuple):
    """States at each end of the branches, by profile. One with no solution is NaN throughout."""

    sent: Floats
    received: Floats
    losses_mw: Floats
    solved: Mask


class AcFlow:
    def __init__(self, tree: Tree) -> None:
        self.tree = tree
        self._fed = fed = np.array(tree.order[1:], dtype=np.intp)
        buses, size = np.arange(tree.size), tree.size
        is_switch = np.hypot(tree.r, tree.x) < _LEAST_OHMS
        branches = {
            "from_node": tree.parent[fed],
            "to_node": fed,
            "r1": np.where(is_switch, _LEAST_OHMS, tree.r)[fed],
            "x1": tree.x[fed],
            "k": tree.gain[fed] ** -0.5,
            **dict.fromkeys(("g1", "b1", "theta"), 0),
            **dict.fromkeys(("from_status", "to_status"), 1),
        }
        source = {"node": tree.root, "status": 1, "u_ref": tree.feeder.substation_voltage_pu}
        parts: dict[Any, Any] = {
            "node": _components("node", buses, u_rated=_RATED_VOLTS),
            "generic_branch": _components("generic_branch", size + fed, **branches),
            "sym_gen": _components("sym_gen", 2 * size + buses, node=buses, status=1, type=0),
            "source": _components("source", [3 * size], sk=1e20, **source),
        }
        self._model = PowerGridModel(parts)

    def solve(self, p_mw: Floats, q_mvar: Floats) -> BranchFlows:
        """For injections by bus, or by bus and profile."""
        tree = self.tree
        p_mw = p_mw.reshape(tree.size, -1)
        q_mvar = q_mvar.reshape(tree.size, -1) + tree.shunt_mvar[:, None]
        state = sent, received = self._calculate(p_mw, q_mvar, "iterative_current")
        # Newton's method is slower, but converges nearer to voltage collapse.
        if (again := np.isnan(sent[V, 0])).any():
            state[..., again] = self._calculate(p_mw[:, again], q_mvar[:, again], "newton_raphson")
            # It can also find the low-voltage root, at which no feeder runs: there a branch's own
            # voltage drop exceeds the voltage at its far end.
            flow_mw, flow_mvar, squared = received
            drop = np.hypot(tree.r, tree.x)[:, None] * np.hypot(flow_mw, flow_mvar)
            state[..., (drop > squared).any(axis=0)] = np.nan
        losses_mw = (sent[P] - received[P]).sum(axis=0)
        return BranchFlows(sent, received, losses_mw, ~np.isnan(sent[V, 0]))

    def _calculate(self, p_mw: Floats, q_mvar: Floats, method: str) -> Floats:
        tree, fed = self.tree, self._fed
        injections = {
            "p_specified": np.ascontiguousarray(p_mw.T * _WATTS_PER_MW),
            "q_specified": np.ascontiguousarray(q_mvar.T * _WATTS_PER_MW),
        }
        calculate: Any = self._model.calculate_power_flow
        output = calculate(
            update_data={"sym_gen": injections},
            calculation_method=method,
            error_tolerance=1e-9,
            max_iterations=50,
            output_component_types=_OUTPUT if len(fed) else {"node": _OUTPUT["node"]},
            continue_on_batch_error=True,
        )
        if error := self._model.batch_error:
            for table in output.values():
                for column in table.values():
                    column[error.failed_scenarios] = np.nan
        state = sent, received = np.zeros((2, 3, *p_mw.shape))
        sent[V] = received[V] = output["node"]["u_pu"].T ** 2
        for quantity, (name, injected) in enumerate([("p", p_mw), ("q", q_mvar)]):
            if len(fed):
                sent[quantity, fed] = output["generic_branch"][f"{name}_from"].T / _WATTS_PER_MW
                received[quantity, fed] = -output["generic_branch"][f"{name}_to"].T / _WATTS_PER_MW
            leaving = sent[quantity, tree.parent == tree.root].sum(axis=0)
            state[:, quantity, tree.root] = leaving - injected[tree.root]
        return state


def _components(kind: str, ids: Any, **attributes: Any) -> Any:
    components: Any = initialize_array("input", kind, len(ids))
    for name, value in {"id": ids, **attributes}.items():
        components[name] = value
    return components
