"""The controls of a balanced equivalent: one for each bank of regulators or of capacitors."""

from collections import defaultdict
from collections.abc import Iterator
from statistics import fmean
from typing import NamedTuple

import numpy as np

from feedermarket.formats.feeders.circuit import Circuit, Link
from feedermarket.formats.feeders.notes import listing_notes
from feedermarket.formats.feeders.opendss.bus_voltages import ROOT_3
from feedermarket.formats.feeders.opendss.connections import WiredBus
from feedermarket.formats.feeders.opendss.controls import ControlReader
from feedermarket.formats.feeders.opendss.elements import IDLE_MVA, Element
from feedermarket.grid.equipment import Capacitor, Regulator, Sensor


class Bank(NamedTuple):
    """A link, how many wires each element that it stands for has, and how many phases in all."""

    link: Link
    wires: dict[Element, int]
    phases: int

    def reaches(self, bus: str) -> bool:
        return bus in (self.link.from_bus, self.link.to_bus)


def add_controls(
    circuit: Circuit,
    controls: list[dict[str, str]],
    elements: list[Element],
    banks: list[Bank],
    buses: dict[str, WiredBus],
) -> set[str]:
    """Returns the full names of the capacitors that are now switched, and so are no shunts."""
    live = {str(e): e for e in elements if e.is_passive and set(e.buses) <= buses.keys()}
    reader = ControlReader(list(live.values()), {name: name for name in live}, buses)
    for control in controls:
        reader.add(control)
    banks_of = defaultdict(list)
    for bank in banks:
        for element in bank.wires:
            banks_of[str(element)].append(bank)

    fixed: list[str] = []
    for bank in banks:
        own = {
            element: regulator
            for element in bank.wires
            if (regulator := reader.regulators.get(str(element)))
            and bank.reaches(element.buses[regulator.terminal - 1])
        }
        bank.link.regulator = _regulator(bank, own, buses) if own else None
        fixed += (e.name for e in bank.wires if _is_tapped(e) and str(e) not in reader.regulators)

    # Capacitors switch as one where their relays are set and stand alike.
    groups: defaultdict[Capacitor, list[tuple[Capacitor, Link | None]]] = defaultdict(list)
    switched = set()
    for name, capacitor in reader.capacitors.items():
        element, sensor = live[name], capacitor.sensor
        watched = next((b for b in banks_of[sensor.element or ""] if b.reaches(sensor.bus)), None)
        is_shunt = not element.is_series and element.live(0)
        if not (is_shunt and (watched or capacitor.control == "voltage")):
            fixed.append(element.name)
            continue
        watched = None if capacitor.control == "voltage" else watched
        link = watched.link if watched else None
        whole = _capacitor(capacitor, element, watched, buses)
        groups[whole.model_copy(update={"id": "", "mvar": 0})].append((whole, link))
        switched.add(name)
    circuit.capacitors += ((_ganged([c for c, _ in own]), own[0][1]) for own in groups.values())

    done_to = {
        "Held taps and capacitors where OpenDSS's solution leaves them": dict.fromkeys(fixed),
        "Switched as one the capacitors of a bank": [
            "+".join(capacitor.id for capacitor, _ in own) for own in groups.values() if own[1:]
        ],
    }
    circuit.notes += listing_notes(done_to)
    circuit.notes += reader.notes()
    return switched


def _is_tapped(element: Element) -> bool:
    return any(winding["tap"] != 1 for winding in element.data.get("windings", ()))


def _regulator(bank: Bank, own: dict[Element, Regulator], buses: dict[str, WiredBus]) -> Regulator:
    """Its tap is the mean over the bank's wires, of which some may not be regulated."""
    element, first = next(iter(own.items()))
    share = sum(bank.wires[element] for element in own) / (sum(bank.wires.values()) or 1) or 1
    keys = "tap", "min_tap", "max_tap", "tap_step", "target_pu", "band_pu"
    means = {key: fmean(getattr(regulator, key) for regulator in own.values()) for key in keys}
    means |= {key: 1 + share * (means[key] - 1) for key in ("tap", "min_tap", "max_tap")}
    means["tap_step"] = max(share * means["tap_step"], 1e-4)
    is_compensated = bank.reaches(first.sensor.bus) and any(r.sensor.element for r in own.values())
    drop = _compensation_ohms(bank, own, buses[first.sensor.bus]) if is_compensated else 0j
    figures = means | {"r_ohm": drop.real, "x_ohm": drop.imag}
    return Regulator(
        id=element.name,
        terminal=1 if element.buses[first.terminal - 1] == bank.link.from_bus else 2,
        sensor=Sensor(bus=first.sensor.bus, element=bank.link.id if drop else None),
        **{key: float(f"{value:.10g}") for key, value in figures.items()},
    )


def _compensation_ohms(bank: Bank, own: dict[Element, Regulator], bus: WiredBus) -> complex:
    """What takes as much off the voltage, at the bank's whole flow, as its relays do on average."""
    mva = sum(
        complex((element.kv * element.ka.conj())[np.array(element.buses) == bus.name].sum())
        for element in bank.wires
    )
    ohms = [complex(regulator.r_ohm, regulator.x_ohm) for regulator in own.values()]
    # Where the phases' flows cancel, the whole says nothing of each.
    whole_mva = sum(float(np.abs(e.kv[0] * e.ka[0]).sum()) for e in bank.wires)
    if abs(mva) < max(IDLE_MVA, whole_mva / 2):
        return sum(ohms) / len(ohms) * 3 / (bank.phases or 3)
    drops = list(_relative_drops(own, bus))
    kv = ROOT_3 * fmean(abs(bus.across(phase)) for phase in bus.phases)
    return sum(drops) / len(drops) * kv**2 / mva.conjugate()


def _relative_drops(own: dict[Element, Regulator], bus: WiredBus) -> Iterator[complex]:
    """As solved: the voltage across each relay's compensator, over the voltage that it senses."""
    for element, regulator in own.items():
        one, other = regulator.sensor.nodes
        at = (np.array(element.buses) == bus.name)[:, None] & (element.nodes == one)
        kv = bus.voltages.get(one, 0) - bus.voltages.get(other, 0)
        ohms = complex(regulator.r_ohm, regulator.x_ohm)
        yield ohms * complex(element.ka[at].sum()) / kv if kv else 0j


def _capacitor(
    capacitor: Capacitor, element: Element, watched: Bank | None, buses: dict[str, WiredBus]
) -> Capacitor:
    """Its settings become those of the whole of the link that it watches."""
    bus, kv = buses[element.buses[0]], element.kv.ravel()
    mvar = np.vdot(kv, element.siemens(closed=True) @ kv).imag
    mvar *= bus.kv**2 / 3 / np.mean(np.abs(element.phase_kv[0, element.live(0)]) ** 2)
    scale = 1.0
    if watched:
        [wires] = (n for e, n in watched.wires.items() if str(e) == capacitor.sensor.element)
        scale = sum(watched.wires.values()) / (wires or 1)
        # A balanced current is that of three phases which carry the same power.
        scale *= wires / 3 if capacitor.control == "amps" else 1
    figures = {"mvar": mvar, "on_at": scale * capacitor.on_at, "off_at": scale * capacitor.off_at}
    sensor = Sensor(bus=capacitor.sensor.bus, element=watched.link.id if watched else None)
    placed = {"id": element.name, "bus": bus.name, "sensor": sensor}
    return capacitor.model_copy(update=placed | figures)


def _ganged(bank: list[Capacitor]) -> Capacitor:
    mvar = sum(capacitor.mvar or 0 for capacitor in bank)
    return bank[0].model_copy(update={"mvar": float(f"{mvar:.7g}")})
