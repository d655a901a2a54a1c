"""How a solved circuit's buses are wired: their phases and neutrals, and what draws power there."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from feedermarket.core.errors import InputError, Problem
from feedermarket.formats.feeders.opendss.bus_voltages import ROOT_3
from feedermarket.formats.feeders.opendss.elements import Element
from feedermarket.grid.connection import HIGH_LEG_PU, PHASES, ports, read_phases

_GROUND = "", 0
# A conductor below this share of its bus's base voltage is a neutral, or dead.
_LIVE_PU = 0.5
# Less than this is no current, as a share of the element's greatest.
_NO_CURRENT = 1e-4


@dataclass(frozen=True)
class WiredBus:
    name: str
    # Line to line. A centre-tapped service has √3 times the voltage of one leg.
    kv: float
    # Each node's voltage to ground as solved, in kV.
    voltages: dict[int, complex]
    phases: str
    # None at a floating bus.
    neutral: int | None

    def node(self, phase: str) -> int:
        return PHASES.index(phase) + 1

    def across(self, port: str) -> complex:
        """The voltage of a phase to the neutral, or between two phases."""
        other = self.node(port[1]) if port[1:] else self.neutral or 0
        return self.voltages[self.node(port[0])] - self.voltages.get(other, 0)

    @property
    def ports(self) -> Sequence[str]:
        """Those whose voltage has limits: each phase, or each pair at a floating bus."""
        return ports(self.phases, "delta" if self.neutral is None else "wye")

    def voltage_pu(self, port: str) -> float:
        """A phase to the neutral is 1/√3 of the bus's voltage, unless it is a high leg."""
        pu = ROOT_3 * abs(self.across(port)) / self.kv
        return pu / ROOT_3 if port[1:] or pu > HIGH_LEG_PU else pu


def wired_buses(elements: list[Element], base_kv: dict[str, float]) -> dict[str, WiredBus]:
    """The buses that have a live phase. `base_kv` is to neutral."""
    voltages: defaultdict[str, dict[int, complex]] = defaultdict(dict)
    returns: defaultdict[str, set[int]] = defaultdict(set)
    joined = DisjointSet([_GROUND])
    for element in elements:
        for bus, nodes, kv in zip(element.buses, element.nodes.tolist(), element.kv, strict=True):
            if element.is_passive:
                voltages[bus].update(zip(nodes, kv.tolist(), strict=True))
            elif not element.data.get("is_delta"):
                returns[bus].add(nodes[-1])
        for pair in _conducting(element):
            ends = [(bus, node) if node else _GROUND for bus, node in pair]
            for end in ends:
                joined.add(end)
            joined.merge(*ends)

    def is_joined(one: tuple[str, int], other: tuple[str, int]) -> bool:
        return one in joined and other in joined and joined.connected(one, other)

    found = {}
    for name, kv in base_kv.items():
        own = {node: voltage for node, voltage in voltages[name].items() if node}
        candidates = [node for node in sorted(own) if node <= len(PHASES)]
        is_grounded = any(is_joined((name, node), _GROUND) for node in candidates)
        live = [node for node in candidates if abs(own[node]) > _LIVE_PU * kv or not is_grounded]
        spare = [
            n
            for n in sorted(own)
            if n not in live and any(is_joined((name, n), (name, k)) for k in live)
        ]
        # A neutral conductor is passed over where the loads return through the ground alone.
        used = [node for node in spare if node in returns[name]]
        unused = [] if 0 in returns[name] and is_grounded else [n for n in spare if n > len(PHASES)]
        neutral = next(iter(used + unused), 0 if is_grounded else None)
        if neutral is None:
            spread = max((abs(own[a] - own[b]) for a in live for b in live), default=0)
            live = live if spread > _LIVE_PU * kv else []
            # Two wires alone may be the ends of one winding, which is twice a leg and not √3 times.
            kv *= (
                2 / ROOT_3
                if len(live) == 2 and abs(sum(own[n] for n in live)) < 0.1 * spread
                else 1
            )
        if live:
            phases = read_phases("".join(PHASES[node - 1] for node in live))
            found[name] = WiredBus(name, ROOT_3 * kv, own, phases, neutral)
    return found


def _conducting(element: Element) -> Iterator[tuple[tuple[str, int], tuple[str, int]]]:
    """The pairs of nodes between which an element has a wire, a winding or a source."""
    terminals = [
        [(bus, n) for n in own]
        for bus, own in zip(element.buses, element.nodes.tolist(), strict=True)
    ]
    if element.kind == "transformer":
        for own, winding in zip(terminals, element.data["windings"], strict=True):
            count = element.phases
            if winding["is_delta"] and count > 1:
                yield from pairwise(own[:count])
            else:
                yield from ((end, own[count]) for end in own[:count])
    elif (
        element.is_passive
        and len(terminals) == 2
        and (element.kind != "capacitor" or element.is_series)
    ):
        yield from (
            pair for k, pair in enumerate(zip(*terminals, strict=True)) if k not in element.opened
        )


def drawn(element: Element, bus: WiredBus) -> tuple[str, dict[str, complex], bool]:
    """A load's or a unit's connection, and the MVA that it draws at each port as solved.

    The last is whether its current returns by a node that is not the bus's neutral.
    """
    nodes, current = element.nodes[0].tolist(), defaultdict[int, complex](complex)
    for node, ka in zip(nodes, element.ka[0].tolist(), strict=True):
        current[node] += ka
    wired = nodes[: element.phases]
    live = [bus.node(phase) for phase in bus.phases]
    if dead := [node for node in wired if node not in live and node and node != bus.neutral]:
        raise InputError(
            [
                Problem(
                    str(element), f"is on node {dead[0]} of bus {bus.name}, which no source feeds"
                )
            ]
        )
    phases = read_phases("".join(PHASES[node - 1] for node in live if node in nodes) or bus.phases)
    returned = abs(sum(current[node] for node in live)) > _NO_CURRENT * max(
        map(abs, current.values())
    )
    is_between = len(phases) > 1 and (element.data.get("is_delta") or nodes[-1] in live)
    if not is_between and bus.neutral is not None and (returned or nodes[-1] in (0, bus.neutral)):
        mva = {p: bus.across(p) * current[bus.node(p)].conjugate() for p in ports(phases, "wye")}
        return "wye", mva, nodes[-1] != bus.neutral and not element.data.get("is_delta")
    if len(phases) < 2 or (returned and bus.neutral is None and element.phases < 3):
        raise InputError(
            [
                Problem(
                    str(element), f"returns through the ground, but bus {bus.name} has no neutral"
                )
            ]
        )
    return "delta", _in_delta(bus, phases, current), returned


def _in_delta(bus: WiredBus, phases: str, current: dict[int, complex]) -> dict[str, complex]:
    """Line currents leave a current around the delta open. It is taken to even out the powers."""
    pairs = ports(phases, "delta")
    voltage = np.array([bus.across(pair) for pair in pairs])
    difference = np.array(
        [current[bus.node(one)] - current[bus.node(other)] for one, other in map(tuple, pairs)]
    )
    mva: Any = voltage * (difference / len(phases)).conj()
    if len(pairs) > 1:
        mva -= voltage * np.vdot(voltage, mva - mva.mean()) / np.vdot(voltage, voltage)
    return dict(zip(pairs, mva.tolist(), strict=True))
