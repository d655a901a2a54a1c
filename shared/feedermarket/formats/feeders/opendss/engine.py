"""A program that solves a circuit with OpenDSS and writes down every element's state.

The engine is native code that a damaged file can crash or stall, and it has a working directory
of its own. So it runs in its own process, in a scratch folder, from job.json to circuit.json.
It imports nothing from the package, which keeps its start quick.
"""

import json
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_CONTROLS_UNSETTLED, _CONTROLS_OFF = 485, -1
# What OpenDSS gives a line whose script states no rating, and a transformer for each kVA.
_DEFAULT_AMPS, _DEFAULT_OVERLOAD = 400, 1.1
_NEW_LINECODE = re.compile(r"""new\W*(?:\w+\s*=\W*)?linecode\.""", re.I)
_CONTROLS_AND_METERS = ("control", "controller", "dispatcher", "relay", "recloser", "fuse")
_PASSIVE = ("line", "reactor", "capacitor", "transformer", "fault", "vsource")
_WHOLE_MATRIX, _POSITIVE_SEQUENCE = 2, 1
_SETTINGS = {
    "regcontrol": "transformer winding tapwinding vreg band ptratio ctprim r x bus ptphase "
    "reversible vlimit ldc_z remoteptratio maxtapchange",
    "capcontrol": "capacitor element terminal type ptratio ctratio onsetting offsetting "
    "voltoverride vmin vmax ptphase ctphase vbus",
}
_RATINGS = {
    "generator": "kW",
    "pvsystem": "kVA Pmpp %Pmpp",
    "storage": "kVA kWrated %kWrated kWhrated kWhstored %reserve %EffCharge %EffDischarge",
}


def main() -> None:
    from dss import DSS, DSSException

    DSS.AllowForms = DSS.AllowEditor = DSS.AllowDOScmd = DSS.AllowChangeDir = False
    job = json.loads(Path("job.json").read_text())
    notes = []

    def run(command: str) -> bool:
        """False if regulators or capacitors were still moving when a solution ended."""
        try:
            DSS.Text.Command = command
        except DSSException as error:
            if error.args[0] != _CONTROLS_UNSETTLED:
                raise
            return False
        return True

    source, line = "", 0
    try:
        for source, line, command in job["commands"]:  # noqa: B007 (they locate an error)
            run(command)
            # A line cannot tell whether its code stated 400 A, so a code that does not gets none.
            if _NEW_LINECODE.match(command) and "NormAmps" not in _stated(DSS.ActiveCircuit):
                run("more normamps=0")
        source, line = "", 0
        if not DSS.NumCircuits:
            raise DSSException(0, "defines no circuit; give the master file, with `New Circuit`")
        if not (settled := run("solve maxiterations=200 maxcontroliter=200")):
            notes.append("The controls did not settle; taps and capacitors are as they last stood.")
        at_rest = settled and DSS.ActiveCircuit.Solution.ControlMode != _CONTROLS_OFF
        run("solve controlmode=off tolerance=1e-8")
        if not DSS.ActiveCircuit.Solution.Converged:
            run("solve tolerance=1e-4")
        if not DSS.ActiveCircuit.Solution.Converged:
            raise DSSException(0, "OpenDSS's own power flow does not converge on this circuit")
        for name, _, command in job["coordinates"]:
            try:
                run(command)
            except DSSException:
                notes.append(f"Not all coordinates in {Path(name).name} could be read.")
        result = _circuit(DSS.ActiveCircuit) | {"notes": notes, "at_rest": at_rest}
    except DSSException as error:
        result = {"error": error.args[1], "source": source, "line": line}
        # The engine reports only what such a voltage leads to, many lines later.
        if DSS.NumCircuits and (name := next(_without_voltage(DSS.ActiveCircuit), None)):
            result = {"error": f"{name} has a rated voltage of 0 kV", "source": "", "line": 0}
    Path("circuit.json").write_text(json.dumps(result))


def _without_voltage(circuit: Any) -> Iterator[str]:
    yield from (f"vsource.{own.Name}" for own in circuit.Vsources if not own.BasekV)
    for unit in circuit.Transformers:
        for number in range(1, unit.NumWindings + 1):
            unit.Wdg = number
            if not unit.kV:
                yield f"transformer.{unit.Name}"


def _stated(circuit: Any) -> dict[str, Any]:
    """The properties of the active element that the script has set."""
    return dict(json.loads(circuit.ActiveDSSElement.ToJSON()))


def _circuit(circuit: Any) -> dict[str, Any]:
    buses = {
        bus.Name: {"base_kv": bus.kVBase, "xy": (bus.x, bus.y) if bus.Coorddefined else None}
        for bus in circuit.ActiveBus
    }
    return {
        "name": circuit.Name,
        "band": (circuit.Settings.NormVminpu, circuit.Settings.NormVmaxpu),
        "is_positive_sequence": circuit.Settings.CktModel == _POSITIVE_SEQUENCE,
        "buses": buses,
        "elements": (elements := list(_elements(circuit))),
        "controls": list(_controls(circuit)),
        "admittances": _admittances(circuit, elements),
    }


def _controls(circuit: Any) -> Iterator[dict[str, Any]]:
    element = circuit.ActiveCktElement
    for full_name in circuit.AllElementNames:
        kind, name = full_name.lower().split(".", 1)
        if kind in _SETTINGS:
            circuit.SetActiveElement(full_name)
            if element.Enabled:
                settings = {
                    key: element.Properties(key).Val.lower() for key in _SETTINGS[kind].split()
                }
                yield {"kind": kind, "name": name, **settings}


def _admittances(circuit: Any, elements: list[dict[str, Any]]) -> dict[str, list[float]]:
    """Each passive element's own matrix, and as `closed` that of each capacitor that is off.

    It switches those on, so it must come last.
    """
    found = {}

    def record(key: str, full_name: str) -> None:
        circuit.SetActiveElement(full_name)
        found[key] = circuit.ActiveCktElement.Yprim.tolist()

    passive = [e for e in elements if "data" in e and e["kind"] in _PASSIVE]
    for element in passive:
        record(*[f"{element['kind']}.{element['name']}"] * 2)
    off = [e["name"] for e in passive if e["kind"] == "capacitor" and not any(e["data"]["states"])]
    for name in off:
        circuit.Capacitors.Name = name
        circuit.Capacitors.Close()
    if off:
        circuit.Solution.BuildYMatrix(_WHOLE_MATRIX, False)
    for name in off:
        record(f"closed capacitor.{name}", f"capacitor.{name}")
    return found


def _elements(circuit: Any) -> Iterator[dict[str, Any]]:
    circuit.SetActiveClass("xfmrcode")
    codes = json.loads(circuit.ActiveClass.ToJSON() or "[]")
    rated_codes = {code["Name"] for code in codes if "NormHkVA" in code}
    element = circuit.ActiveCktElement
    for full_name in circuit.AllElementNames:
        kind, name = full_name.lower().split(".", 1)
        if kind.endswith(_CONTROLS_AND_METERS) or kind in ("monitor", "energymeter", "sensor"):
            continue
        circuit.SetActiveElement(full_name)
        record = {
            "kind": kind,
            "name": name,
            "buses": [bus.split(".")[0].lower() for bus in element.BusNames],
            "phases": element.NumPhases,
        }
        if element.Enabled:
            terminals = range(1, element.NumTerminals + 1)
            record |= {
                "nodes": element.NodeOrder.tolist(),
                "volts": element.Voltages.tolist(),
                "amps": element.Currents.tolist(),
                "open": [
                    phase - 1
                    for terminal in terminals
                    if element.IsOpen(terminal, 0)
                    for phase in range(1, element.NumPhases + 1)
                    if element.IsOpen(terminal, phase)
                ],
                "data": _data(circuit, kind, name, rated_codes),
            }
        yield record


def _data(circuit: Any, kind: str, name: str, rated_codes: set[str]) -> dict[str, Any]:
    """What only this kind of element has."""
    element = circuit.ActiveCktElement

    def text(key: str) -> str:
        return str(element.Properties(key).Val)

    if kind in ("line", "reactor", "capacitor"):
        amps = max(element.NormalAmps, 0)  # A wire with no rating has -1.
        is_rated = (kind == "line" and amps != _DEFAULT_AMPS) or "NormAmps" in _stated(circuit)
        data = {"amps": amps if is_rated else 0}
        if kind == "capacitor":
            circuit.Capacitors.Name = name
            data["states"] = [
                state * (not element.IsOpen(1, 0)) for state in circuit.Capacitors.States.tolist()
            ]
        return data
    if kind == "vsource":
        return {key: float(text(key)) for key in ("basekv", "pu", "angle", "r1", "x1")}
    if kind == "load":
        power = {key: float(text(key)) for key in ("kw", "kvar")}
        return power | {"is_delta": text("conn").lower() == "delta"}
    if kind in _RATINGS:
        ratings = {key: text(key) for key in _RATINGS[kind].split()}
        return {"ratings": ratings, "is_delta": text("conn").lower() == "delta"}
    if kind == "transformer":
        unit = circuit.Transformers
        unit.Name = name
        windings = []
        for number in range(1, unit.NumWindings + 1):
            unit.Wdg = number
            windings.append(
                {
                    "kv": unit.kV,
                    "kva": unit.kVA,
                    "r": unit.R,
                    "tap": unit.Tap,
                    "is_delta": unit.IsDelta,
                }
                | {"min_tap": unit.MinTap, "max_tap": unit.MaxTap, "steps": unit.NumTaps}
            )
        normal_kva, stated = float(text("normhkva")), _stated(circuit)
        is_rated = (
            not math.isclose(normal_kva, _DEFAULT_OVERLOAD * windings[0]["kva"], rel_tol=1e-4)
            or "NormHkVA" in stated
            or stated.get("XfmrCode") in rated_codes
        )
        return {
            "windings": windings,
            "x": [float(x) for x in text("xscarray").strip("[] ").replace(",", " ").split()],
            "noloadloss": float(text("%noloadloss")),
            "imag": float(text("%imag")),
            "normal_kva": normal_kva if is_rated else windings[0]["kva"],
            "leads": text("leadlag").lower() in ("lead", "euro"),
        }
    return {}


if __name__ == "__main__":
    main()
