"""LinDistFlow and the feeder's limits. Each function adds to one stage: schedule or scenario.

Flows are in MW and Mvar, positive from a branch's `from` bus to its `to` bus. The equations hold
whichever end is nearer the substation.
"""

import cmath
import math
from typing import Any

import pyomo.environ as pyo

from feedermarket.grid.feeder import Branch, Feeder
from feedermarket.grid.limits import FACES, Limit


class Topology:
    """A feeder's incidence, and its limits as `direction × quantity ≤ bound`."""

    def __init__(self, feeder: Feeder) -> None:
        self.feeder = feeder
        self.buses = [bus.id for bus in feeder.buses]
        self.branches = {branch.id: branch for branch in feeder.branches}
        self.leaving: dict[str, list[Branch]] = {bus: [] for bus in self.buses}
        self.entering: dict[str, list[Branch]] = {bus: [] for bus in self.buses}
        for branch in feeder.branches:
            self.leaving[branch.from_bus].append(branch)
            self.entering[branch.to_bus].append(branch)
        self.bounds = _bounds(feeder)
        # The branch that feeds each bus, and the bus at its other end. Parents come first.
        self.feeding: dict[str, tuple[Branch, str]] = {}
        self._path_impedance_pu = self._walk_from_substation()

    def room_per_mw(self, limit: Limit) -> float:
        """How far one MW of relief moves a limit, in the limit's own unit."""
        if not limit.is_voltage:
            return 1.0
        return 2 * abs(self._path_impedance_pu[limit.element]) / self.feeder.base_mva or 1.0

    def _walk_from_substation(self) -> dict[str, complex]:
        impedance = {self.feeder.substation: 0j}
        frontier = [self.feeder.substation]
        while frontier:
            bus = frontier.pop()
            for branch in self.leaving[bus] + self.entering[bus]:
                other = branch.to_bus if branch.from_bus == bus else branch.from_bus
                if other not in impedance:
                    impedance[other] = impedance[bus] + complex(branch.r_pu, branch.x_pu)
                    self.feeding[other] = branch, bus
                    frontier.append(other)
        return impedance


def _bounds(feeder: Feeder) -> dict[Limit, float]:
    bounds, kv = {}, {bus.id: bus.kv for bus in feeder.buses}
    for bus in feeder.buses:
        bounds[Limit("voltage_max", bus.id)] = bus.v_max_pu**2
        bounds[Limit("voltage_min", bus.id)] = -(bus.v_min_pu**2)
    for branch in feeder.branches:
        if branch.max_mw is not None:
            bounds[Limit("forward_mw", branch.id)] = branch.max_mw
            bounds[Limit("reverse_mw", branch.id)] = branch.max_mw
        if branch.max_mvar is not None:
            bounds[Limit("forward_mvar", branch.id)] = branch.max_mvar
            bounds[Limit("reverse_mvar", branch.id)] = branch.max_mvar
        if (rating := branch.rating_mva(kv[branch.from_bus])) is not None:
            bounds |= dict.fromkeys(faces(branch.id), rating)
    return bounds


def faces(branch: str) -> dict[Limit, complex]:
    """The sides of the polygon inside a rating's circle, each with the weights that reach it."""
    half = math.pi / FACES
    normals = {n: cmath.exp(1j * half * (2 * n - 1)) / math.cos(half) for n in range(1, FACES + 1)}
    return {
        Limit("forward_mva" if normal.real > 0 else "reverse_mva", branch, face=n): normal
        for n, normal in normals.items()
    }


def variable_power_flow(stage: pyo.Block, tree: Topology) -> None:
    """The network's state."""
    stage.import_mw = pyo.Var()
    stage.import_mvar = pyo.Var()
    stage.flow_mw = pyo.Var(list(tree.branches))
    stage.flow_mvar = pyo.Var(list(tree.branches))
    stage.voltage_squared = pyo.Var(tree.buses)


def expression_net_outflow(stage: pyo.Block, tree: Topology) -> None:
    """The power that the network takes from each bus's resources. Losses fall at the far end."""

    def net_outflow(flow: pyo.Var, imported: pyo.Var, impedance: str) -> pyo.Expression:
        def rule(_: pyo.Block, n: str) -> Any:
            outflow = sum(flow[branch.id] for branch in tree.leaving[n])
            inflow = sum(flow[branch.id] for branch in tree.entering[n])
            if n == tree.feeder.substation:
                return outflow - inflow - imported
            branch, _parent = tree.feeding[n]
            lost = (
                getattr(branch, impedance) / tree.feeder.base_mva * stage.squared_current[branch.id]
            )
            return outflow - inflow + lost

        return pyo.Expression(tree.buses, rule=rule)

    stage.net_outflow_mw = net_outflow(stage.flow_mw, stage.import_mw, "r_pu")
    stage.net_outflow_mvar = net_outflow(stage.flow_mvar, stage.import_mvar, "x_pu")


def constraint_voltage_drop(stage: pyo.Block, tree: Topology) -> None:
    """(17), (28): squared voltage falls along a branch by 2(rP + xQ), from the substation's."""
    feeder, voltage = tree.feeder, stage.voltage_squared

    def drop(_: pyo.Block, nm: str) -> Any:
        branch = tree.branches[nm]
        p_pu, q_pu = stage.flow_mw[nm] / feeder.base_mva, stage.flow_mvar[nm] / feeder.base_mva
        fall = 2 * (branch.r_pu * p_pu + branch.x_pu * q_pu)
        away = 1 if tree.feeding.get(branch.to_bus, [None])[0] is branch else -1
        z_squared = (branch.r_pu**2 + branch.x_pu**2) / feeder.base_mva**2
        fall -= away * z_squared * stage.squared_current[nm]
        return voltage[branch.to_bus] == voltage[branch.from_bus] / branch.tap**2 - fall

    stage.voltage_drop = pyo.Constraint(list(tree.branches), rule=drop)
    stage.substation_voltage = pyo.Constraint(
        expr=voltage[feeder.substation] == feeder.substation_voltage_pu**2
    )


def constraint_limits(
    stage: pyo.Block, tree: Topology, margin: dict[Limit, float], *, soft: bool = False
) -> None:
    """(18)–(20), (29)–(31): one row for each side of each limit. Soft rows may buy `relief_mw`."""
    limited = {
        "voltage_max": (+1, stage.voltage_squared),
        "voltage_min": (-1, stage.voltage_squared),
        "forward_mw": (+1, stage.flow_mw),
        "reverse_mw": (-1, stage.flow_mw),
        "forward_mvar": (+1, stage.flow_mvar),
        "reverse_mvar": (-1, stage.flow_mvar),
    }
    stage.sides = pyo.Set(initialize=list(map(tuple, tree.bounds)), dimen=None)
    if soft:
        stage.relief_mw = pyo.Var(stage.sides, within=pyo.NonNegativeReals)

    def within(_: pyo.Block, *side: Any) -> Any:
        limit, nm = Limit(*side), side[1]
        if limit.face:
            normal = faces(nm)[limit]
            reached = normal.real * stage.flow_mw[nm] + normal.imag * stage.flow_mvar[nm]
        else:
            direction, quantity = limited[limit.kind]
            reached = direction * quantity[nm]
        relief = tree.room_per_mw(limit) * stage.relief_mw[side] if soft else 0
        return reached - relief <= tree.bounds[limit] - margin.get(limit, 0)

    stage.limit = pyo.Constraint(stage.sides, rule=within)
