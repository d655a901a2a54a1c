"""The `Network` of a radial feeder.

The state is (P, Q, V) by bus: the flow into the bus from its parent, and its squared voltage.
LinDistFlow ties it to the injections p and q:

    P[j] = Σ P[children of j] − p[j]        Q likewise
    V[j] = gain[j] V[parent of j] − 2 (r[j] P[j] + x[j] Q[j])

These equations are as sparse as the tree, so solving them is one sweep up it and one down, and
solving their transpose gives a limit's sensitivity to every injection. Nothing is bus by bus.

Given an AC operating point, they gain each branch's losses r ℓ and x ℓ, and (r² + x²) ℓ in V, with
the squared current ℓ = (P² + Q²) / (gain V[parent]) replaced by its tangent there.
"""

import cmath
import math
from collections.abc import Mapping
from copy import copy
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from feedermarket.core.arrays import Floats, Indices, Mask
from feedermarket.core.plain_data import tidy
from feedermarket.grid.ac_state import AcState
from feedermarket.grid.controls import Controls, StepEffects
from feedermarket.grid.feeder import Feeder
from feedermarket.grid.limits import FACES, Box, Flow, Limit, LimitKind, worst_of_stretches
from feedermarket.grid.places import Places
from feedermarket.grid.radial.ac_flow import AcFlow
from feedermarket.grid.radial.tree import P, Q, Tree, V
from feedermarket.numerics.tolerances import NEGLIGIBLE_MW, Leeway


class RadialNetwork:
    def __init__(self, feeder: Feeder) -> None:
        self.tree = tree = Tree(feeder)
        self.places, self.controls = Places(feeder), Controls(feeder)
        self.buses: Mapping[str, int] = tree.index
        self.substation = tree.root
        self._equations = splu(_distflow_matrix(tree, None))
        self._constant = np.zeros((3, tree.size))
        self._constant[Q] = -tree.shunt_mvar
        self._constant[V, tree.root] = feeder.substation_voltage_pu**2

        limits, *columns = zip(*_limit_rows(tree), strict=True)
        self.limits: tuple[Limit, ...] = limits
        quantity, bus, side, across, bound = map(np.array, columns)
        impedance = 2 * tree.impedance[bus]
        self.scale: Floats = 1 / np.where((quantity == V) & (impedance > 0), impedance, 1)
        self.is_voltage: Mask = quantity == V
        self._entry = quantity * tree.size + bus
        self._weight, self._bound = side * self.scale, self.scale * bound
        # The sides of polygons, which weigh the Mvar too.
        self._faces, self._across = np.flatnonzero(across), across
        self._family = 2 * quantity + (side > 0)
        self._bus, self._rating = bus, np.abs(bound)

    def state(self, p_mw: Floats, q_mvar: Floats) -> Floats:
        return self._solve(p_mw, q_mvar, self._constant).reshape(3, *p_mw.shape)

    def excess(self, state: Floats) -> Floats:
        return np.asarray((self._weighed(state.reshape(-1, *state.shape[2:])) - self._bound).T)

    def intake_mw(self, state: Floats) -> Floats:
        return np.asarray(state[P, self.substation])

    def flows(self, state: Floats) -> dict[str, Flow]:
        mw, mvar = tidy(self.tree.direction * state[[P, Q]])
        fed = sorted(self.tree.branch.items())
        return {branch.id: Flow(mw=mw[bus], mvar=mvar[bus]) for bus, branch in fed}

    def voltage_pu(self, state: Floats) -> Floats:
        return np.asarray(np.sqrt(np.maximum(state[V], 0)))

    def source_mw(self, state: Floats) -> dict[str, float]:
        return {}

    def power_flow(self, p_mw: Floats, q_mvar: Floats, positions: Floats | None = None) -> AcState:
        flow = self._ac_flow.solve(p_mw, q_mvar)
        excess = np.maximum(self.excess(flow.sent), self.excess(flow.received))
        rated = (~self.is_voltage & (self._rating > 0))[:, None]
        loading = np.where(rated, 1 + excess / np.where(rated, self._rating[:, None], 1), 0)
        intake_mw = self.intake_mw(flow.sent)
        return AcState(flow.sent, excess, loading, intake_mw, flow.losses_mw, flow.solved)

    @cached_property
    def _ac_flow(self) -> AcFlow:
        return AcFlow(self.tree)

    def positions(self, state: Floats) -> Floats:
        """No control moves here: a feeder that has some is restated, or takes the nodal model."""
        return self.controls.stated

    def called_for(self, state: Floats, least: Floats, most: Floats, *, capped: bool) -> Floats:
        return self.controls.stated

    def step_effects(self, state: Floats) -> StepEffects:
        return StepEffects(np.empty((len(self.limits), 0)), np.empty((0, 0)), np.empty(0))

    def sensitivity(self, rows: Indices) -> tuple[Floats, Floats]:
        return self._adjoint(self._entry[rows], self._weight[rows], self._across[rows])

    def intake_sensitivity(self) -> tuple[Floats, Floats]:
        intake = np.array([P * self.tree.size + self.substation])
        [per_mw], [per_mvar] = self._adjoint(intake, np.ones(1), np.zeros(1))
        return per_mw, per_mvar

    def loss_curvature(self) -> Floats:
        # Reactance counts for a little, since voltages curve with it too.
        return np.asarray(2 * self.tree.path_sum(self.tree.r) + 0.2 * self.tree.impedance)

    def response(self, p_mw: Floats, q_mvar: Floats) -> Floats:
        return self._weighed(self._solve(p_mw, q_mvar, np.zeros_like(self._constant))).T

    def worst_response(self, box: Box) -> Floats:
        """A voltage responds to an injection through the path that the two buses share, so the
        sizes of its responses add up in one sweep, even where they differ in sign."""
        tree, (low, high, (per_mw, per_mvar)) = self.tree, box
        middle = (low + high) / 2
        beyond = tree.subtree_sum(high - middle)
        gain = np.exp(tree.path_sum(np.log(tree.gain)))
        shared = np.abs(tree.path_sum(2 * (per_mw * tree.r + per_mvar * tree.x) / gain))
        voltage = gain * tree.path_sum((shared - shared[tree.parent]) * beyond)
        spread = np.concatenate([abs(per_mw) * beyond, abs(per_mvar) * beyond, voltage])
        reach: Floats = spread[self._entry] * self.scale
        along = np.abs(per_mw * self._weight + per_mvar * self._across)
        reach[self._faces] = (along * beyond[self._bus])[self._faces]
        return self.response(per_mw * middle, per_mvar * middle) + reach

    def tightened(self, margin: Floats) -> Self:
        other = copy(self)
        other._bound = self._bound - margin
        return other

    def tangent_at(self, state: Floats, box: Box | None = None) -> Self:
        other = copy(self)
        other._equations = splu(_distflow_matrix(self.tree, state))
        return other

    def to_table(self, margin: Floats) -> Floats:
        """(P, Q, V) by (lower, upper) by bus, in MW, Mvar and pu²."""
        table = np.zeros((6, self.tree.size))
        table[self._family, self._bus] = margin / self.scale
        return table.reshape(3, 2, -1)

    def from_table(self, table: Floats | None) -> Floats:
        if table is None:
            return np.zeros(len(self.limits))
        return np.asarray(table.reshape(6, -1)[self._family, self._bus] * self.scale)

    def squeezed(self, excess: Floats) -> Mask:
        sides = self.to_table(excess)
        holds = (sides < NEGLIGIBLE_MW) & (sides.sum(axis=1, keepdims=True) > 0)
        return (self.from_table(holds * 1.0) > 0) & ~self.is_voltage

    def allowance(self, leeway: Leeway) -> Floats:
        voltage_pu, rating_share = leeway
        of_voltage = 2 * np.sqrt(self._rating) * voltage_pu * self.scale
        # A line rated at nothing is allowed as much as one rated at a kilowatt.
        of_flow = np.maximum(self._rating, 1e-3) * rating_share
        return np.asarray(np.where(self.is_voltage, of_voltage, of_flow) + 1e-12)

    def worst(self, excess: Floats) -> Indices:
        return worst_of_stretches(excess, self._family, self._bus, self.tree.parent)

    def overrun(self, row: int, excess: float) -> tuple[float, str]:
        limit = self.limits[row]
        if not limit.is_voltage:
            return excess, limit.unit
        allowed, reached = (self._bound[row] + np.array([0, excess])) / self._weight[row]
        return abs(max(reached, 0) ** 0.5 - allowed**0.5), limit.unit

    def _solve(self, p_mw: Floats, q_mvar: Floats, constant: Floats) -> Floats:
        loads = np.concatenate([-p_mw, -q_mvar, np.zeros_like(p_mw)])
        state: Floats = self._equations.solve((loads.T + constant.ravel()).T)
        return state

    def _weighed(self, state: Floats) -> Floats:
        """The rows' left-hand sides, along the last axis."""
        sides: Floats = state[self._entry].T * self._weight
        if len(faces := self._faces):
            sides[..., faces] += state[self._entry[faces] + self.tree.size].T * self._across[faces]
        return sides

    def _adjoint(self, entries: Indices, weights: Floats, across: Floats) -> tuple[Floats, Floats]:
        """The slopes of multiples of some entries of the state, per MW and per Mvar at each bus."""
        picked = np.zeros((3 * self.tree.size, len(entries)))
        picked[entries, np.arange(len(entries))] = weights
        faces = np.flatnonzero(across)
        picked[entries[faces] + self.tree.size, faces] = across[faces]
        per_mw, per_mvar, _ = np.split(-self._equations.solve(picked, trans="T").T, 3, axis=1)
        return per_mw, per_mvar


def _distflow_matrix(tree: Tree, operating_point: Floats | None) -> sparse.csc_array:
    size = tree.size
    bus = np.array(tree.order[1:], dtype=np.intp)
    parent, ones = tree.parent[bus], np.ones(len(bus))
    p, q, v = P * size, Q * size, V * size
    entries = [
        (np.arange(3 * size), np.arange(3 * size), np.ones(3 * size)),
        (p + parent, p + bus, -ones),
        (q + parent, q + bus, -ones),
        (v + bus, v + parent, -tree.gain[bus]),
        (v + bus, p + bus, 2 * tree.r[bus]),
        (v + bus, q + bus, 2 * tree.x[bus]),
    ]
    if operating_point is not None:
        flow_mw, flow_mvar, squared = operating_point
        flow_mw, flow_mvar, sending = flow_mw[bus], flow_mvar[bus], squared[parent] * tree.gain[bus]
        current = (flow_mw**2 + flow_mvar**2) / sending
        # ℓ is homogeneous in its arguments, so its tangent has no constant.
        slopes = [
            (p + bus, 2 * flow_mw / sending),
            (q + bus, 2 * flow_mvar / sending),
            (v + parent, -current / squared[parent]),
        ]
        r, x = tree.r[bus], tree.x[bus]
        for first, share in (p, r), (q, x), (v, r**2 + x**2):
            entries += [(first + bus, unknown, -share * slope) for unknown, slope in slopes]
    equation, unknown, value = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csc_array((value, (equation, unknown)), shape=(3 * size, 3 * size))


def _limit_rows(tree: Tree) -> list[tuple[Limit, int, int, float, float, float]]:
    """Each limit with its quantity and bus, their weight, that of the Mvar, and its bound."""
    rows, kv = [], {bus.id: bus.kv for bus in tree.feeder.buses}
    flows: list[tuple[int, str, LimitKind, LimitKind]] = [
        (P, "max_mw", "forward_mw", "reverse_mw"),
        (Q, "max_mvar", "forward_mvar", "reverse_mvar"),
    ]
    for index, bus in enumerate(tree.feeder.buses):
        rows.append((Limit("voltage_max", bus.id), V, index, 1.0, 0.0, bus.v_max_pu**2))
        rows.append((Limit("voltage_min", bus.id), V, index, -1.0, 0.0, -(bus.v_min_pu**2)))
        if not (branch := tree.branch.get(index)):
            continue
        side = float(tree.direction[index])
        for quantity, key, forward, reverse in flows:
            if (rating := getattr(branch, key)) is not None:
                rows.append((Limit(forward, branch.id), quantity, index, side, 0.0, rating))
                rows.append((Limit(reverse, branch.id), quantity, index, -side, 0.0, rating))
        if (rating := branch.rating_mva(kv[branch.from_bus])) is not None:
            for face in range(1, FACES + 1):
                normal = cmath.rect(1 / math.cos(math.pi / FACES), (2 * face - 1) * math.pi / FACES)
                limit = Limit(
                    "forward_mva" if normal.real > 0 else "reverse_mva", branch.id, "", face
                )
                rows.append((limit, P, index, side * normal.real, side * normal.imag, rating))
    return rows
