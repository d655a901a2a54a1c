"""OpenDSS's `RegControl` and `CapControl`, as the controls of a feeder with phases."""

from collections import defaultdict
from typing import Any

from feedermarket.core.errors import InputError
from feedermarket.formats.feeders.notes import listing_notes
from feedermarket.formats.feeders.opendss.bus_voltages import ROOT_3
from feedermarket.formats.feeders.opendss.connections import WiredBus
from feedermarket.formats.feeders.opendss.elements import Element
from feedermarket.grid.equipment import Capacitor, Regulator

_CAPACITOR_CONTROLS = {"voltage": "voltage", "kvar": "mvar", "current": "amps"}


class ControlReader:
    """`ids` are those of the elements that were kept, by OpenDSS's full name."""

    def __init__(
        self, elements: list[Element], ids: dict[str, str], buses: dict[str, WiredBus]
    ) -> None:
        self._elements = {str(element): element for element in elements if str(element) in ids}
        self._ids, self._buses = ids, buses
        self._remarks: defaultdict[str, list[str]] = defaultdict(list)
        self.regulators: dict[str, Regulator] = {}
        self.capacitors: dict[str, Capacitor] = {}

    def notes(self) -> list[str]:
        return listing_notes(self._remarks)

    def add(self, control: dict[str, str]) -> None:
        is_regulator = control["kind"] == "regcontrol"
        kind = "transformer" if is_regulator else "capacitor"
        records = self.regulators if is_regulator else self.capacitors
        element = self._elements.get(f"{kind}.{control[kind].removeprefix(f'{kind}.')}")
        if element is None:
            return
        if (name := self._ids[str(element)]) in records:
            self._remark(control, "Dropped a second control on one element")
            return
        # A control that makes no sense is named, since the circuit is sound without it.
        try:
            if is_regulator and (record := self._regulator(control, element)):
                self.regulators[name] = Regulator.parse({"id": name, **record})
            elif not is_regulator and (record := self._capacitor(control, element)):
                self.capacitors[name] = Capacitor.parse({"id": name, **record})
        except InputError as error:
            self._remark(control, f"Held as solved, since {error.problems[0]}")
        except ZeroDivisionError:
            self._remark(control, "Held as solved, since numtaps or ctprim is 0")

    def _remark(self, control: dict[str, str], text: str) -> None:
        self._remarks[text].append(f"{control['kind']}.{control['name']}")

    def _regulator(self, control: dict[str, str], element: Element) -> dict[str, Any] | None:
        sensed, tapped = int(control["winding"]) - 1, int(control["tapwinding"]) - 1
        winding, own = element.data["windings"][tapped], element.data["windings"][sensed]
        if not float(control["maxtapchange"]) or winding["max_tap"] <= winding["min_tap"]:
            self._remark(control, "Held the taps of regulators that may not move")
            return None
        nodes, count = element.nodes[sensed].tolist(), element.phases
        phase = self._phase(control, "ptphase", element, sensed)
        other = count
        if own["is_delta"] and count > 1:
            # A delta's windings run the way that gives its bank's shift.
            other = (phase + _rotation(element)) % count
        sensor = {"bus": element.buses[sensed], "nodes": [nodes[phase], nodes[other]]}
        ratio, drop = float(control["ptratio"]), 0j
        if remote := control["bus"]:
            bus, *stated = remote.split(".")
            if bus not in self._buses:
                self._remark(control, "Held the taps of regulators that sense a dead bus")
                return None
            at = [*map(int, stated), *range(len(stated) + 1, count + 1), 0, 0]
            sensor, ratio = (
                {"bus": bus, "nodes": [at[phase], at[other]]},
                float(control["remoteptratio"]),
            )
        elif float(control["r"]) or float(control["x"]):
            drop = (
                complex(float(control["r"]), float(control["x"])) * ratio / float(control["ctprim"])
            )
            sensor["element"] = self._ids[str(element)]
        for key, text in (("reversible", "reverse mode"), ("vlimit", "vlimit"), ("ldc_z", "LDC_Z")):
            if control[key] not in ("no", "false", "0"):
                self._remark(control, f"Left out the {text} of")
        per_volt = ratio / self._nominal_volts(sensor)
        return {
            "terminal": tapped + 1,
            "tap": winding["tap"],
            "min_tap": min(winding["min_tap"], winding["tap"]),
            "max_tap": max(winding["max_tap"], winding["tap"]),
            "tap_step": round((winding["max_tap"] - winding["min_tap"]) / winding["steps"], 12),
            "sensor": sensor,
            "target_pu": float(control["vreg"]) * per_volt,
            "band_pu": float(control["band"]) * per_volt,
            "r_ohm": drop.real,
            "x_ohm": drop.imag,
        }

    def _capacitor(self, control: dict[str, str], element: Element) -> dict[str, Any] | None:
        watched, kind = (
            self._elements.get(control["element"]),
            _CAPACITOR_CONTROLS.get(control["type"]),
        )
        if not watched:
            self._remark(control, "Held capacitors whose relay watches a load, or an open element")
            return None
        if not kind or len(element.data["states"]) > 1:
            text = "Held capacitors that have steps, or no control by voltage, kvar or current"
            self._remark(control, text)
            return None
        terminal = int(control["terminal"]) - 1
        phase = self._phase(control, "ctphase" if kind == "amps" else "ptphase", watched, terminal)
        nodes = watched.nodes[terminal].tolist()
        # A delta capacitor's relay reads between two phases.
        is_pair = element.nodes.shape[0] == 1 and watched.phases > 1
        sensor = {
            "bus": watched.buses[terminal],
            "nodes": [nodes[phase], nodes[(phase + 1) % watched.phases] if is_pair else 0],
            "element": self._ids[str(watched)],
        }
        per_volt = float(control["ptratio"]) / self._nominal_volts(sensor)
        scale = {"voltage": per_volt, "mvar": 1e-3, "amps": float(control["ctratio"])}[kind]
        record = {
            "on": any(element.data["states"]),
            "sensor": sensor,
            "control": kind,
            "on_at": float(control["onsetting"]) * scale,
            "off_at": float(control["offsetting"]) * scale,
        }
        if control["voltoverride"] in ("yes", "true") and kind != "voltage":
            record |= {
                f"v_{end}_pu": float(control[f"v{end}"]) * per_volt for end in ("min", "max")
            }
            if control["vbus"]:
                self._remark(
                    control, "Took the override's voltage at the element watched, not at vbus"
                )
        return record

    def _phase(self, control: dict[str, str], key: str, element: Element, terminal: int) -> int:
        """The conductor that it senses, from 0."""
        if control[key].isdigit():
            return min(int(control[key]), element.phases) - 1
        if element.phases > 1:
            self._remark(control, "Kept a relay that takes the max, min or mean to one phase")
        sizes = abs((element.ka if key == "ctphase" else element.kv)[terminal, : element.phases])
        return int({"max": sizes.argmax(), "min": sizes.argmin()}.get(control[key], 0))

    def _nominal_volts(self, sensor: dict[str, Any]) -> float:
        bus = self._buses[sensor["bus"]]
        is_pair = sensor["nodes"][1] in map(bus.node, bus.phases)
        return 1000 * bus.kv / (1 if is_pair else ROOT_3)


def _rotation(transformer: Element) -> int:
    """+1 if a delta winding runs from each phase to the next, and -1 if to the one before."""
    first, second = transformer.data["windings"][:2]
    if first["is_delta"] == second["is_delta"]:
        return 1
    high = first if first["kv"] >= second["kv"] else second
    return -1 if high["is_delta"] != transformer.data["leads"] else 1
