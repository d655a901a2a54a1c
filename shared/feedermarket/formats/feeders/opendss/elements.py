"""One solved OpenDSS element, and what it is to a balanced flow.

Impedances are in pu² per MVA and powers are summed over the phases, so a single-phase line has
three times the impedance of a three-phase line of the same conductor.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from feedermarket.core.arrays import Phasors
from feedermarket.core.errors import InputError, Problem
from feedermarket.formats.feeders.opendss.bus_voltages import ROOT_3, BusVoltages, are_opposite
from feedermarket.grid.connection import PHASES

# A conductor below this share of its terminal's highest voltage is a neutral, or dead.
_LIVE_SHARE = 0.4
IDLE_MVA = 1e-3


@dataclass(eq=False)
class Span:
    """A series element between two buses. `wires` are the pairs of nodes that it joins."""

    name: str
    buses: tuple[str, str]
    wires: list[tuple[int, int]]
    impedance: complex
    shunt: complex = 0j
    tap: float = 1.0
    rating_mva: float | None = None
    is_transformer: bool = False
    # What enters it at its first bus, as solved.
    mva: complex = 0j

    def reversed(self) -> "Span":
        scale = self.tap**2
        return Span(
            *(self.name, (self.buses[1], self.buses[0]), [(b, a) for a, b in self.wires]),
            *(self.impedance * scale, self.shunt / scale, 1 / self.tap),
            *(self.rating_mva, self.is_transformer, -self.mva),
        )


class Element:
    """Arrays are by terminal and conductor, in kV to ground and kA into the element."""

    def __init__(self, record: dict[str, Any], admittances: dict[str, list[float]]) -> None:
        self.kind: str = record["kind"]
        self.name: str = record["name"]
        self.buses: list[str] = record["buses"]
        self.phases: int = record["phases"]
        self.data: dict[str, Any] = record["data"]
        self._admittances = admittances
        self.opened = set(record["open"])
        self.nodes = np.reshape(record["nodes"], (len(self.buses), -1))
        self.kv = _phasors(record["volts"]).reshape(self.nodes.shape) / 1000
        self.ka = _phasors(record["amps"]).reshape(self.nodes.shape) / 1000
        # By terminal. `elements_of` fills it, once it has seen every element.
        self.at: list[BusVoltages] = []
        if not np.isfinite(self.kv + self.ka).all():
            raise InputError([Problem(str(self), "OpenDSS finds no finite voltage or current")])

    def __str__(self) -> str:
        return f"{self.kind}.{self.name}"

    @property
    def is_series(self) -> bool:
        return len(set(self.buses)) > 1

    @property
    def is_open(self) -> bool:
        return len(self.opened) >= self.phases

    @property
    def drawn_mva(self) -> complex:
        return complex((self.kv * self.ka.conj()).sum())

    @property
    def stated_mva(self) -> complex:
        """A load's, at rated voltage; and 0 for anything else."""
        return complex(self.data.get("kw", 0), self.data.get("kvar", 0)) / 1000

    @property
    def is_passive(self) -> bool:
        return str(self) in self._admittances

    def siemens(self, *, closed: bool = False) -> Phasors:
        """Its admittance over all its conductors: as solved, or as a capacitor that is on."""
        own = closed and self._admittances.get(f"closed {self}")
        return _phasors(own or self._admittances[str(self)]).reshape(self.nodes.size, -1)

    @cached_property
    def phase_kv(self) -> Phasors:
        """To each bus's neutral."""
        return np.asarray(self.kv - [[bus.neutral_kv] for bus in self.at])

    def live(self, terminal: int) -> list[int]:
        size = np.abs(self.phase_kv[terminal]) * (self.nodes[terminal] > 0)
        return [int(k) for k in np.flatnonzero(size > _LIVE_SHARE * size.max())]

    def own_impedance(self, base_kv: float) -> complex:
        """A source's. `base_kv` is to neutral."""
        return complex(self.data["r1"], self.data["x1"]) / (self.phases * base_kv**2)

    def line(self, base_kv: float) -> Span:
        """A line, switch, or series reactor or capacitor. `base_kv` is to neutral."""
        count = self.nodes.shape[1]
        siemens = self.siemens()
        live = [k for k in self.live(0) if k not in self.opened]
        buses = self.buses[0], self.buses[1]
        if not live:
            return Span(self.name, buses, [], 0j)
        series = -siemens[:count, count:][np.ix_(live, live)]
        charging = 2 * (siemens[:count, :count][np.ix_(live, live)] - series)
        # Phases lie 120° apart, and the two legs of a split-phase service 180°.
        kv, is_high = self.phase_kv[0, live], self.nodes[0, live] == self.at[0].high_leg
        step = math.pi / (2 if is_high.any() else 3)
        unit = np.exp(1j * step * np.round(np.angle(kv / kv[0]) / step)) * ROOT_3**is_high
        share = _current_shares(unit, self.ka[0, live], base_kv)
        try:
            ohms = np.vdot(share, np.linalg.solve(series, share))
        except np.linalg.LinAlgError:
            raise InputError([Problem(str(self), "its impedance matrix is singular")]) from None
        return Span(
            self.name,
            buses,
            [(self.nodes[0, k], self.nodes[1, k]) for k in live],
            impedance=complex(ohms) / base_kv**2,
            shunt=1j * np.vdot(unit, charging @ unit).imag * base_kv**2,
            rating_mva=len(live) * base_kv * self.data["amps"] / 1000 or None,
            mva=complex(np.vdot(self.ka[0, live], kv)),
        )

    @cached_property
    def winding_kv(self) -> list[float]:
        """For each winding, the voltage to neutral at its bus that puts it at its rating."""
        return [w["kv"] / self._span(k) for k, w in enumerate(self.data["windings"])]

    def _span(self, winding: int) -> float:
        """A winding's rated voltage in phase voltages: 1, √3 between phases, 2 between legs."""
        if self.phases > 1:
            return ROOT_3
        is_on_phases = all(0 < node <= len(PHASES) for node in self.nodes[winding])
        if is_on_phases and (between := self.at[winding].between_phases):
            return between
        if len(self.live(winding)) < 2:
            return 1
        return 2 if are_opposite(*self.phase_kv[winding]) else ROOT_3

    def _winding_mva(self, winding: int) -> Phasors:
        """What enters each of its phases. A delta's currents are not seen, but a wye's are."""
        count, is_delta = self.phases, [own["is_delta"] for own in self.data["windings"]]
        if count > 1 and is_delta[winding] and is_delta.count(False) == 1 == len(is_delta) - 1:
            return -self._winding_mva(1 - winding)
        kv = self.kv[winding]
        star_kv = kv[:count].mean() if is_delta[winding] and count > 1 else kv[count]
        return np.asarray((kv[:count] - star_kv) * self.ka[winding, :count].conj())

    def _series_impedance(self, legs: list[complex], side: list[int]) -> complex:
        """Of the windings at one bus. Like a line's, it is that which gives the solved losses."""
        mva = np.concatenate([self._winding_mva(k) for k in side])
        squares = np.abs(power_shares(mva, np.ones(len(mva)))).reshape(len(side), -1) ** 2
        return complex(np.array(legs)[side] @ squares.sum(axis=1)) * self.phases

    def transformer(self, base_kv: dict[str, float]) -> list[Span]:
        """One section, or three that meet at a star point which bears the element's name."""
        windings, buses = self.data["windings"], self.buses
        mva = [winding["kva"] / 1000 for winding in windings]
        turns = [
            kv * winding["tap"] / base_kv[bus]
            for kv, winding, bus in zip(self.winding_kv, windings, buses, strict=True)
        ]
        # OpenDSS states every percentage on the first winding's rating.
        x12, x13, x23 = self.data["x"] if len(buses) == 3 else (*self.data["x"], 0, *self.data["x"])
        star_x = (x12 + x13 - x23) / 2, (x12 + x23 - x13) / 2, (x13 + x23 - x12) / 2
        legs = [complex(w["r"], x) / 100 / mva[0] for w, x in zip(windings, star_x, strict=False)]
        rated_mva = [own * self.data["normal_kva"] / windings[0]["kva"] for own in mva]
        core = complex(self.data["noloadloss"], -self.data["imag"]) / 100 * mva[0]
        nodes = [self.nodes[k, self.live(k)].tolist() for k in range(len(buses))]

        if len(set(buses)) == 3:
            return [
                Span(
                    *(f"{self.name}.{k + 1}", (str(self), buses[k]), list(enumerate(nodes[k]))),
                    self._series_impedance(legs, [k]) * turns[k] ** 2,
                    *((k == 1) * core / turns[k] ** 2, 1 / turns[k]),
                    *(rated_mva[k], True),
                )
                for k in range(3)
            ]
        # Windings on one bus, such as the halves of a centre-tapped secondary, are one side.
        sides = [[k for k, at in enumerate(buses) if at == bus] for bus in dict.fromkeys(buses)]
        impedance = sum(self._series_impedance(legs, side) for side in sides)
        near, far = (sum(turns[k] for k in side) / len(side) for side in sides)
        starts, ends = ([node for k in side for node in nodes[k]] for side in sides)
        return [
            Span(
                self.name,
                (buses[0], buses[sides[1][0]]),
                [(starts[k % len(starts)], end) for k, end in enumerate(ends)] if starts else [],
                impedance=impedance * far**2,
                shunt=core / far**2,
                tap=near / far,
                rating_mva=min(sum(rated_mva[k] for k in side) for side in sides),
                is_transformer=True,
                mva=complex(sum(self._winding_mva(k).sum() for k in sides[0])),
            )
        ]


def _current_shares(unit: Phasors, ka: Phasors, base_kv: float) -> Phasors:
    """How a line's current divides among its conductors: as solved, or equally if it is idle.

    The impedance that these shares see gives the line's losses, unbalance included.
    """
    size = np.abs(unit)
    return np.asarray(unit * power_shares(base_kv * unit * ka.conj(), size).conj() / size**2)


def power_shares(mva: Phasors, weights: ArrayLike) -> Phasors:
    """Each part's power over that of the whole; or by `weights`, if they are all idle."""
    whole = whole_mva(mva)
    return np.asarray(mva / whole if whole else np.divide(weights, np.sum(weights)), dtype=complex)


def whole_mva(mva: Phasors) -> float:
    """The size of the balanced flow that stands for these parts, or 0 if they are idle."""
    total_mva = np.abs(mva).sum()
    # A load between two phases nets √3/2 of the total. Less means that the phases' flows cancel,
    # which must not make the impedance grow without bound.
    return float(max(abs(mva.sum()), ROOT_3 / 2 * total_mva) * (total_mva >= IDLE_MVA))


def _phasors(pairs: list[float]) -> Phasors:
    return np.array(pairs, dtype=float).view(complex)


def elements_of(solved: dict[str, Any]) -> list[Element]:
    """Those that are enabled."""
    elements = [Element(own, solved["admittances"]) for own in solved["elements"] if "data" in own]
    voltages: defaultdict[str, dict[int, complex]] = defaultdict(dict)
    for element in (own for own in elements if own.is_series):
        for bus, nodes, kv in zip(element.buses, element.nodes.tolist(), element.kv, strict=True):
            voltages[bus].update(zip(nodes, kv.tolist(), strict=True))
    found = {bus: BusVoltages.of(own) for bus, own in voltages.items()}
    for element in elements:
        element.at = [found.get(bus, BusVoltages()) for bus in element.buses]
    return elements
