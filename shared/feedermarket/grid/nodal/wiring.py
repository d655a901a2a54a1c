"""A feeder's stamps, wired into one system.

The *unknowns* are the nodes' voltages and the series currents. A *slot* is one row of one stamp.
With K all the stamps on a diagonal, A the slots' unknowns and D the slots' ratios, the system's
matrix is (D A)ᴴ K (D A). Taps and capacitors' switches change D alone.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from feedermarket.core.arrays import Floats, Indices, Phasors
from feedermarket.core.errors import InputError
from feedermarket.grid.connection import PHASES
from feedermarket.grid.feeder import Feeder
from feedermarket.grid.nodal.real_form import real_form
from feedermarket.grid.nodal.stamps import Conductor, Stamp, stamps
from feedermarket.grid.places import Place, Places

GROUND = -1
# Holds a conductor that nothing feeds at some voltage, so that the system has a solution.
_LEAKAGE = 1e-9


class Wiring:
    def __init__(self, feeder: Feeder, places: Places) -> None:
        self.feeder, self.buses = feeder, {bus.id: bus for bus in feeder.buses}
        self._stamps = dict(stamps(feeder))
        self.nodes: dict[Conductor, int] = {}
        for stamp in self._stamps.values():
            for conductor in (each for own in stamp.terminals for each in own if each[1]):
                self.nodes.setdefault(conductor, len(self.nodes))
        self.size = len(self.nodes)
        self._first_slot: dict[tuple[str, str], int] = {}
        unknowns: list[int] = []
        ratios: list[complex] = []
        emf: dict[int, complex] = {}
        for key, stamp in self._stamps.items():
            self._first_slot[key] = len(unknowns)
            conductors = [self.nodes.get(each, GROUND) for own in stamp.terminals for each in own]
            currents = range(self.size, self.size + len(stamp.matrix) - len(conductors))
            self.size += len(currents)
            unknowns += [*conductors, *currents]
            near = len(stamp.terminals[0])
            ratios += [stamp.ratio] * near + [1] * (len(stamp.matrix) - near)
            emf.update(zip(currents, stamp.emf, strict=False))
        self.unknown: Indices = np.array(unknowns)
        self.ratios: Phasors = np.array(ratios, dtype=complex)
        self.incidence = self.picking(self.unknown)
        self.blocks = _on_a_diagonal([stamp.matrix for stamp in self._stamps.values()])
        self.emf = np.zeros(self.size, dtype=complex)
        self.emf[list(emf)] = list(emf.values())
        self.source_slots = {s.bus: self.slots(s.bus, 1, "source") for s in feeder.all_sources}
        # Ports by unknowns: each one's voltage.
        self.ports = self.between([self.ends_of(places.all[port]) for port in places.ports])
        self.real_ports = real_form(self.ports), real_form(self.ports.T)
        self._trace_paths()
        self._leakage = np.zeros(self.size)
        self._leakage[np.flatnonzero(np.isinf(self.impedance))] = _LEAKAGE

    def slots(self, name: str, terminal: int, kind: str = "part") -> list[int]:
        """Those of a part's terminal, which counts from 1."""
        counts = [len(own) for own in self._stamps[kind, name].terminals]
        first = self._first_slot[kind, name] + sum(counts[: terminal - 1])
        return list(range(first, first + counts[terminal - 1]))

    def slots_at(self, name: str, bus: str | None, kind: str = "part") -> dict[int, int]:
        """The node of each of a part's slots at a bus, or at any."""
        conductors = (each for own in self._stamps[kind, name].terminals for each in own)
        numbered = enumerate(conductors, self._first_slot[kind, name])
        return {slot: node for slot, (at, node) in numbered if bus in (at, None)}

    def ends_of(self, port: Place) -> tuple[int, int]:
        nodes = [PHASES.index(phase) + 1 for phase in port.phases or "a"]
        one, other = (*nodes, self.buses[port.bus].neutral)[:2]
        return self.node(port.bus, one), self.node(port.bus, other)

    def node(self, bus: str, number: int) -> int:
        if number and (bus, number) not in self.nodes:
            raise InputError(f"nothing is wired to node {number} of bus {bus}")
        return self.nodes.get((bus, number), GROUND)

    def picking(self, unknowns: Indices) -> Any:
        """A matrix with a row for each of these unknowns, which is empty for the ground."""
        rows = np.flatnonzero(unknowns != GROUND)
        entries = np.ones(len(rows)), (rows, unknowns[rows])
        return sparse.csr_array(entries, shape=(len(unknowns), self.size))

    def between(self, pairs: list[tuple[int, int]]) -> Any:
        one, other = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
        return self.picking(one) - self.picking(other)

    def currents(self, ratios: Phasors) -> Any:
        """Slots by unknowns: the current that flows from a slot's node into its part."""
        blocks = self.blocks
        values = (
            np.repeat(ratios.conj(), np.diff(blocks.indptr)) * blocks.data * ratios[blocks.indices]
        )
        return (
            sparse.csr_array((values, blocks.indices, blocks.indptr), blocks.shape) @ self.incidence
        )

    def matrix(self, currents: Any) -> Any:
        matrix = self.incidence.T @ currents
        # Nothing touches the neutral of an ungrounded capacitor while that is off.
        leakage = np.where(abs(matrix).sum(axis=1) == 0, _LEAKAGE, self._leakage)
        return sparse.csc_array(matrix + sparse.diags_array(leakage))

    def _trace_paths(self) -> None:
        """By node: its neighbour on the path of least impedance from a source, and that path's."""
        root, edges = len(self.nodes), dict[tuple[int, int], complex]()
        for key, stamp in self._stamps.items():
            own = self.unknown[self._first_slot[key] :][: len(stamp.matrix)].tolist()
            for one, other, z in _joins(stamp, [*own, root]):
                pair = min(one, other), max(one, other)
                if GROUND < pair[0] < pair[1] and abs(z) < abs(edges.get(pair, np.inf)):
                    edges[pair] = z
        lengths = np.abs(list(edges.values())) + 1e-12
        graph = sparse.csr_array((lengths, tuple(np.array(list(edges)).T)), shape=(root + 1,) * 2)
        distance, parent = dijkstra(graph, directed=False, indices=root, return_predecessors=True)
        path_z = [0j] * (root + 1)
        for node in np.argsort(distance, kind="stable").tolist():
            if (above := int(parent[node])) >= 0:
                path_z[node] = path_z[above] + edges[min(node, above), max(node, above)]
        is_top = (parent < 0) | (parent == root)
        self.parent: Indices = np.where(is_top, np.arange(root + 1), parent)[:root]
        self.impedance: Floats = np.where(np.isinf(distance), np.inf, np.abs(path_z))[:root]
        self.resistance: Floats = np.real(path_z)[:root]


def _joins(stamp: Stamp, unknowns: list[int]) -> list[tuple[int, int, complex]]:
    """The pairs of nodes that a stamp joins, with the impedance between. The last is the grid's."""
    conductors = sum(map(len, stamp.terminals))
    if series := (-stamp.matrix.diagonal()[conductors:]).tolist():
        far = [unknowns[-1]] * len(series) if stamp.emf else unknowns[len(series) :]
        return list(zip(unknowns, far, series, strict=False))
    if len(stamp.terminals) == 1:
        return []
    y = stamp.matrix.tolist()
    pairs = ((i, j) for i in range(conductors) for j in range(i) if y[i][j])
    # A winding's ends have opposite signs, so only the impedance's size and slope mean anything.
    return [(unknowns[i], unknowns[j], _passive(1 / y[i][j])) for i, j in pairs]


def _passive(z: complex) -> complex:
    return complex(abs(z.real), abs(z.imag))


def _on_a_diagonal(blocks: list[Phasors]) -> Any:
    sizes = np.array([len(block) for block in blocks])
    row_sizes, row_starts = np.repeat(sizes, sizes), np.repeat(sizes.cumsum() - sizes, sizes)
    ends = row_sizes.cumsum()
    columns = np.arange(ends[-1]) + np.repeat(row_starts - (ends - row_sizes), row_sizes)
    values = np.concatenate([block.ravel() for block in blocks]).astype(complex)
    matrix = sparse.csr_array((values, columns, np.append(0, ends)))
    matrix.eliminate_zeros()
    return matrix
