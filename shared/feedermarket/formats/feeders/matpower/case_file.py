"""MATPOWER case files, in either version of the format."""

import math
from pathlib import Path

import numpy as np

from feedermarket.core.errors import InputError, Problem, listed
from feedermarket.formats.feeders.circuit import (
    Circuit,
    Link,
    Node,
    Source,
    shift_notes,
)
from feedermarket.formats.feeders.feeder_file import FeederFile, is_wide
from feedermarket.formats.feeders.matpower.matlab import MatlabScript
from feedermarket.formats.feeders.matpower.matlab_tokens import ScriptError
from feedermarket.formats.feeders.matpower.matlab_values import Matrix
from feedermarket.formats.files import MB, decode, faults_in

MAX_CASE_BYTES = 16 * MB


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


_BUS_TYPES = _numbered("PQ PV REF NONE")
# The columns that are read.
_COLUMNS = {
    "bus": _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN"),
    "branch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS"),
    "gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS"),
}
# In the order that each returns them, which is not always that of the columns.
_INDEX_FUNCTIONS = {
    "idx_bus": _BUS_TYPES | _COLUMNS["bus"] | _numbered("LAM_P LAM_Q MU_VMAX MU_VMIN", 14),
    "idx_brch": _COLUMNS["branch"]
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _COLUMNS["gen"]
    | _numbered("PMAX PMIN", 9)
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}
_NEEDED = ("baseMVA", *_COLUMNS)

_Row = dict[str, float]


def read(path: FeederFile, meshed: bool = False) -> Circuit:
    """A case after the unit conversions that follow its tables. The file is never executed."""
    source, content = str(path), path.content
    if len(content) > MAX_CASE_BYTES:
        raise InputError(f"is larger than the limit of {MAX_CASE_BYTES // MB} MB", source)
    # Only comments and names can be other than ASCII, so their code page does not matter.
    if not is_wide(content):
        content = content.rstrip(b"\0").decode(errors="replace").replace("\0", "\ufffd").encode()
    with faults_in(source):
        try:
            script = MatlabScript(decode(content, source), _INDEX_FUNCTIONS)
            return _circuit(script, Path(path).stem, meshed)
        except ScriptError as error:
            raise InputError([_problem(error)]) from None


def _circuit(script: MatlabScript, file_name: str, meshed: bool) -> Circuit:
    tables, others = _tables(script)
    _check_bases(tables)
    buses, branches, generators = (_rows(name, tables[name]) for name in _COLUMNS)
    circuit = Circuit(script.name or file_name, float(tables["baseMVA"].item()))
    circuit.nodes = [_node(bus) for bus in buses]
    circuit.links = [_link(number, branch) for number, branch in enumerate(branches, 1)]
    running = [unit for unit in generators if unit["GEN_STATUS"] > 0]
    _connect_generators(circuit, buses, running, meshed)
    if unrated := [_id(bus["BUS_I"]) for bus in buses if bus["BASE_KV"] == 0]:
        circuit.notes.append(f"Wrote 1 kV, which changes no result, for buses {listed(unrated)}.")
    circuit.notes += () if meshed else shift_notes(circuit.links)
    if others:
        circuit.notes.append(f"Did not read {listed(others)}.")
    return circuit


def _tables(script: MatlabScript) -> tuple[dict[str, Matrix], list[str]]:
    """The tables that are read, and the names of the others."""
    # Version 1 returns the tables one by one, and version 2 as the fields of a structure.
    prefix = "" if len(script.outputs) > 1 else f"{(script.outputs or ['mpc'])[0]}."
    tables, problems = {}, []
    for name in _NEEDED:
        value = script.variables.get(prefix + name, script.variables.get(prefix[:-1]))
        if isinstance(value, ScriptError):
            problems.append(_problem(value))
        elif value is None or prefix + name not in script.variables:
            problems.append(Problem("", f"does not set {prefix}{name}, as a MATPOWER case must"))
        elif value.size and value.shape[1] < (width := len(_COLUMNS.get(name, ()))):
            problems.append(Problem(prefix + name, f"has {value.shape[1]} columns of {width}"))
        else:
            tables[name] = value.astype(float)
    if problems:
        raise InputError(dict.fromkeys(problems))
    fields = [name for name in script.variables if prefix and name.startswith(prefix)]
    return tables, [name for name in fields if name[len(prefix) :] not in (*_NEEDED, "version")]


def _check_bases(tables: dict[str, Matrix]) -> None:
    """A case that converts its ohms divides by these, and the result would hide the cause."""
    if tables["baseMVA"].size != 1 or not tables["baseMVA"].item() > 0:
        raise InputError("baseMVA must be one number above 0")
    if not (tables["bus"].size and tables["branch"].size):
        return
    impedances = tables["branch"][:, [_COLUMNS["branch"][name] - 1 for name in ("BR_R", "BR_X")]]
    unrated = np.flatnonzero(tables["bus"][:, _COLUMNS["bus"]["BASE_KV"] - 1] == 0)
    if len(unrated) and not np.isfinite(impedances).all():
        message = (
            "the base voltage, BASE_KV, is 0, so ohms cannot be converted to per unit; "
            "give each bus its kV"
        )
        raise InputError([Problem(f"bus row {unrated[0] + 1}", message)])


def _rows(name: str, table: Matrix) -> list[_Row]:
    columns = list(_COLUMNS[name])
    table = table[:, : len(columns)] if table.size else np.zeros((0, len(columns)))
    rows = [dict(zip(columns, values, strict=True)) for values in table.tolist()]
    problems = [
        Problem(f"{name} row {number}", f"{column} cannot be {value:g}")
        for number, row in enumerate(rows, 1)
        for column, value in row.items()
        if not _is_allowed(column, value)
    ]
    if problems:
        raise InputError(problems)
    return rows


def _is_allowed(column: str, value: float) -> bool:
    if column in ("BUS_I", "F_BUS", "T_BUS", "GEN_BUS"):
        return value.is_integer()
    if column == "BUS_TYPE":
        return value in _BUS_TYPES.values()
    if column == "BR_STATUS":
        return value in (0, 1)
    return column in ("QMAX", "QMIN", "MBASE") or not math.isnan(value)


def _node(bus: _Row) -> Node:
    has_band = 0 < bus["VMAX"] < math.inf
    return Node(
        _id(bus["BUS_I"]),
        kv=bus["BASE_KV"] or 1.0,
        load_mw=bus["PD"],
        load_mvar=bus["QD"],
        shunt_mw=bus["GS"],
        shunt_mvar=bus["BS"],
        v_min_pu=bus["VMIN"] if has_band or bus["VMIN"] else None,
        v_max_pu=bus["VMAX"] if has_band else None,
        in_service=bus["BUS_TYPE"] != _BUS_TYPES["NONE"],
    )


def _link(number: int, branch: _Row) -> Link:
    return Link(
        str(number),
        _id(branch["F_BUS"]),
        _id(branch["T_BUS"]),
        r_pu=branch["BR_R"],
        x_pu=branch["BR_X"],
        b_pu=branch["BR_B"],
        tap=branch["TAP"] or 1.0,
        rating_mva=None if branch["RATE_A"] in (0, math.inf) else branch["RATE_A"],
        closed=bool(branch["BR_STATUS"]),
        shift_deg=branch["SHIFT"],
    )


def _connect_generators(
    circuit: Circuit, buses: list[_Row], generators: list[_Row], meshed: bool
) -> None:
    """The reference buses become sources, and any other generator a negative load."""
    nodes = {node.id: node for node in circuit.nodes}
    held = {_id(bus["BUS_I"]): bus["VM"] for bus in buses if bus["BUS_TYPE"] == _BUS_TYPES["REF"]}
    rows, embedded = {_id(bus["BUS_I"]): bus for bus in buses}, []
    for unit in generators:
        if (bus := _id(unit["GEN_BUS"])) not in nodes:
            raise InputError(f"a generator is at the unknown bus {bus}")
        if bus in held:
            held[bus] = unit["VG"]
        else:
            nodes[bus].add_load(-complex(unit["PG"], unit["QG"]))
            embedded.append(unit)
            if meshed and rows[bus]["BUS_TYPE"] == _BUS_TYPES["PV"]:
                nodes[bus].held_pu = unit["VG"]
    circuit.sources = [Source(bus, pu, rows[bus]["VA"] * meshed) for bus, pu in held.items()]
    if embedded:
        circuit.notes.append(
            f"Took generators' scheduled {sum(unit['PG'] for unit in embedded):.6g} MW off the "
            "nominal load, and dropped their limits and voltage control: "
            f"buses {listed(_id(unit['GEN_BUS']) for unit in embedded)}."
        )


def _id(number: float) -> str:
    return f"{number:.0f}"


def _problem(error: ScriptError) -> Problem:
    return Problem(f"line {error.line}", error.message)
