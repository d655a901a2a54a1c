"""Networks saved by pandapower's `to_json`. A bus's id is its index."""

import cmath
import json
import math
import re
from pathlib import Path
from statistics import fmean
from typing import Any

from feedermarket.core.errors import InputError, listed
from feedermarket.core.schema import read_number
from feedermarket.formats.feeders.circuit import Circuit, Node, Source
from feedermarket.formats.feeders.feeder_file import FeederFile
from feedermarket.formats.feeders.notes import listing_notes, netting_notes
from feedermarket.formats.feeders.pandapower.branches import Branches, bus_of, step_of
from feedermarket.formats.feeders.pandapower.tables import ElementRow, Net
from feedermarket.formats.feeders.pandapower.tap_changers import TapChangers
from feedermarket.formats.feeders.pandapower.units import add_unit

_GENERATION = ("sgen", "asymmetric_sgen", "gen")
_DEMAND = ("load", "asymmetric_load", "storage", "motor", "ward", "xward")
_UNSUPPORTED = ("dcline", "tcsc", "svc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar")
# What pandapower fills in for a bus with no limits when another bus has some.
_NO_LIMITS_PU = 0, 2


def read(path: FeederFile, meshed: bool = False) -> Circuit:
    """The network as pandapower's power flow would see it, with its taps where they were saved."""
    net = Net(path.content, str(path))
    name = net.settings.cells.get("name")
    circuit = Circuit(str(name or Path(path).stem), net.settings.positive("sn_mva", 1))
    nodes = _buses(net, circuit.notes)
    if not nodes:
        raise InputError("has no buses", str(path))
    slack = [row for row in net.in_service("gen") if row.flag("slack")]
    circuit.sources = [
        Source(
            bus_of(row, "bus", nodes).id,
            row.positive("vm_pu"),
            row.number("va_degree", 0) if meshed else 0,
        )
        for row in (*net.in_service("ext_grid"), *slack)
    ]
    for table in _UNSUPPORTED:
        for row in net.in_service(table):
            row.fault("a feeder has no such device; take it out of service or replace it")
    _add_loads(net, nodes, circuit)
    _add_shunts(net, nodes)
    changers = TapChangers(net, nodes, {source.bus for source in circuit.sources})
    Branches(net, circuit, nodes, changers, meshed).add_all()
    for row in net.in_service("gen") if meshed else ():
        bus_of(row, "bus", nodes).held_pu = row.positive("vm_pu")
    circuit.is_equivalent = any(map(_is_unbalanced, _asymmetric(net)))
    circuit.nodes = list(nodes.values())
    circuit.notes += [*changers.notes(), *_approximations(net, changers.unread, meshed)]
    net.check()
    return circuit


def _buses(net: Net, notes: list[str]) -> dict[str, Node]:
    nodes: dict[str, Node] = {}
    # Where pandapower 2 keeps coordinates.
    older, unplaced = {row.index: row.cells for row in net.rows("bus_geodata")}, []
    for row in net.rows("bus"):
        if row.index in nodes:
            row.fault("appears twice")
        node = nodes[row.index] = Node(row.index, row.positive("vn_kv"), in_service=row.in_service)
        node.v_min_pu, node.v_max_pu = (
            None if (limit := row.optional(column)) in _NO_LIMITS_PU else limit
            for column in ("min_vm_pu", "max_vm_pu")
        )
        try:
            node.x, node.y = _middle(_drawn(row.cells.get("geo"), older.get(row.index, {})))
        except (KeyError, TypeError, ValueError, RecursionError):
            unplaced.append(row.index)
    if unplaced:
        notes.append(f"Could not read the coordinates of buses {listed(unplaced)}.")
    return nodes


def _drawn(geo: Any, older: dict[str, Any]) -> Any:
    """The points of a bus, which may be drawn as a line."""
    if not geo:
        point = [older.get("x"), older.get("y")]
        return older.get("coords") or [] if None in point else [point]
    if isinstance(geo, str):
        # `create_bus` writes a line's points as Python prints them, which is no JSON.
        geo = re.sub(r"np\.\w+\(([^()]*)\)", r"\1", geo).replace("(", "[").replace(")", "]")
        geo = json.loads(geo)
    points = geo["coordinates"]
    return points if isinstance(next(iter(points), []), list) else [points]


def _middle(points: Any) -> tuple[float | None, float | None]:
    if not points:
        return None, None
    x, y = zip(*((read_number(x), read_number(y)) for x, y, *_ in points), strict=True)
    return fmean(x), fmean(y)


def _add_loads(net: Net, nodes: dict[str, Node], circuit: Circuit) -> None:
    solved_mvar = {row.index: row.number("q_mvar", 0) for row in net.rows("res_gen")}
    for table in (*_DEMAND, *_GENERATION):
        for row in net.in_service(table):
            if row.flag("slack"):
                continue
            mva = _rated_mva(row) * row.number("scaling", 1)
            if table == "gen":
                mva += 1j * solved_mvar.get(row.index, 0)
            if table in _GENERATION:
                circuit.netted_mw[str(row)], mva = mva.real, -mva
            node = bus_of(row, "bus", nodes)
            node.add_load(mva)
            if table in (*_GENERATION, "storage"):
                add_unit(circuit.inventory, row, node.id, output_mva=-mva)
    circuit.notes += netting_notes(circuit.netted_mw)


def _rated_mva(row: ElementRow) -> complex:
    match row.table:
        case "gen":
            return complex(row.number("p_mw"))
        case "ward" | "xward":
            return complex(row.number("ps_mw"), row.number("qs_mvar"))
        case "motor":
            load = row.number("loading_percent", 100) / row.positive("efficiency_percent", 100)
            tangent = math.tan(math.acos(min(row.positive("cos_phi"), 1)))
            return row.number("pn_mech_mw") * load * complex(1, tangent)
        case "asymmetric_load" | "asymmetric_sgen":
            return sum(_phase_mva(row))
        case _:
            return complex(row.number("p_mw"), row.number("q_mvar"))


def _asymmetric(net: Net) -> list[ElementRow]:
    return net.in_service("asymmetric_load") + net.in_service("asymmetric_sgen")


def _phase_mva(row: ElementRow) -> list[complex]:
    return [complex(row.number(f"p_{k}_mw"), row.number(f"q_{k}_mvar")) for k in "abc"]


def _is_unbalanced(row: ElementRow) -> bool:
    first, *others = _phase_mva(row)
    return not all(cmath.isclose(first, other, rel_tol=1e-6) for other in others)


def _add_shunts(net: Net, nodes: dict[str, Node]) -> None:
    for row in net.in_service("shunt"):
        node = bus_of(row, "bus", nodes)
        scale = (node.kv / row.positive("vn_kv", node.kv)) ** 2
        if row.flag("step_dependency_table"):
            row.cells |= step_of(row, "step", net.rows("shunt_characteristic_table"))
        else:
            scale *= row.number("step", 1)
        node.shunt_mw += row.number("p_mw", 0) * scale
        node.shunt_mvar -= row.number("q_mvar") * scale
    for row in (*net.in_service("ward"), *net.in_service("xward")):
        node = bus_of(row, "bus", nodes)
        node.shunt_mw += row.number("pz_mw")
        node.shunt_mvar -= row.number("qz_mvar")


def _approximations(net: Net, controllers: list[ElementRow], meshed: bool) -> list[str]:
    def varies(load: ElementRow) -> bool:
        return any(value for key, value in load.cells.items() if str(key).startswith("const_"))

    done_to = {
        "Held at constant power the loads that vary with voltage": filter(
            varies, net.in_service("load")
        ),
        "Summed over the phases": _asymmetric(net),
        "Dropped voltage control, keeping the Mvar of the file's results if it has any": (
            row for row in net.in_service("gen") if not (row.flag("slack") or meshed)
        ),
        "Dropped the voltage source inside": net.in_service("xward"),
        "Left taps and set points as saved, without running": controllers,
    }
    return listing_notes(done_to)
