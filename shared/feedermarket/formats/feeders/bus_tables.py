"""A table of buses and a table of branches: two CSV files, or two sheets of a workbook."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from feedermarket.core.errors import InputError, Problem, listed
from feedermarket.formats.feeders.circuit import Circuit, Link, Node, Source, shift_notes
from feedermarket.formats.files import FilePath
from feedermarket.formats.tables.headers import Column, fold
from feedermarket.formats.tables.reading import Row, Table, is_table, read_table

_BUS_WORD = re.compile(r"bus(?:es|ses)?|nodes?")
_BRANCH_WORD = re.compile(r"branch(?:es)?|lines?")

# For each quantity, its names, and each of its units with the factor to the unit of `Circuit`.
_Quantities = Mapping[str, tuple[str, Mapping[str, float]]]
_MW, _MVAR, _PU = {"mw": 1, "kw": 1e-3}, {"mvar": 1, "kvar": 1e-3}, {"pu": 1, "": 1}
_DEGREES = dict.fromkeys(("deg", "degree", "degrees", "°"), 1)
_OHMS = dict.fromkeys(("ohm", "ohms", "Ω"), 1)
_OHMS_PER_KM = dict.fromkeys(("ohm_per_km", "ohm/km", "Ω/km"), 1)
_BUS_FIGURES: _Quantities = {
    "kv": ("kv base_kv basekv vn_kv", {"": 1}),
    "load_mw": ("p pd load nominal", _MW),
    "load_mvar": ("q qd load nominal", _MVAR),
    "shunt_mvar": ("shunt capacitor", _MVAR),
    "v_min_pu": ("v_min vmin", _PU),
    "v_max_pu": ("v_max vmax", _PU),
    "x": ("x longitude lon", {"": 1}),
    "y": ("y latitude lat", {"": 1}),
    "source_deg": ("source", _DEGREES),
    "source_pu": ("source substation_voltage", {"pu": 1}),
    "base_mva": ("base", {"mva": 1}),
}
_BRANCH_FIGURES: _Quantities = {
    **{f"{part}_pu": (part, {"pu": 1}) for part in "rxb"},
    **{f"{part}_ohm": (part, _OHMS) for part in "rx"},
    **{f"{part}_ohm_per_km": (part, _OHMS_PER_KM) for part in "rx"},
    "length_km": ("length", {"km": 1, "m": 1e-3}),
    "b_siemens": ("b", {"us": 1e-6, "µs": 1e-6}),
    "tap": ("tap ratio", {"": 1}),
    "shift_deg": ("shift", _DEGREES | {"": 1}),
    "rating_mva": ("rating max", {"mva": 1, "kva": 1e-3}),
    "rating_a": ("rating max_i ampacity", {"a": 1, "ka": 1e3}),
    "max_mw": ("max", _MW),
    "max_mvar": ("max", _MVAR),
    "base_mva": ("base", {"mva": 1}),
}
# What may stand under a header that needs no unit. Coordinates may be in any.
_IMPLIED_UNITS = {"kv": "kv", "tap": "pu"}
# These mark a row of units. A single letter would not, since it may be a bus.
_UNITS = {"kv", "p.u."} | {
    unit
    for _, units in (*_BUS_FIGURES.values(), *_BRANCH_FIGURES.values())
    for unit in units
    if len(unit) > 1 or not unit.isascii()
}

_STATUS = Column("status", "closed", "in_service", optional=True)
_BUS_TEXTS = [
    Column("bus", "id", "bus_id", "bus_i", "node"),
    Column("type", optional=True),
    _STATUS,
]
_BRANCH_TEXTS = [
    Column("from", "from_bus", "fbus", "from_node"),
    Column("to", "to_bus", "tbus", "to_node"),
    Column("id", "branch", "branch_id", "line", optional=True),
    _STATUS,
]
_SOURCE_TYPES = ("source", "substation", "slack", "swing", "ref", "3")
_CLOSED = dict.fromkeys(("", "closed", "1", "true", "yes", "on"), True)
_CLOSED |= dict.fromkeys(("open", "0", "false", "no", "off"), False)


class _Sheet:
    """A table, with each row's figures in the units of `Circuit`. A blank gives no figure."""

    def __init__(self, path: Path, texts: list[Column], quantities: _Quantities) -> None:
        columns, meaning = list(texts), {}
        unitless: dict[str, str] = {}
        for quantity, (names, units) in quantities.items():
            for unit, factor in units.items():
                first, *others = _spellings(names.split(), unit)
                columns.append(Column(first, *others, optional=True))
                meaning[first] = quantity, factor
                unitless |= dict.fromkeys(names.split(), first)
        self.table: Table = read_table(path, columns, units={*_UNITS, "-"})
        table = self.table
        self.unread = [table.header.cells[at] for at in table.other_columns()]
        for at in table.other_columns():
            name = re.split(r"\s*[(\[]", table.header.cells[at].casefold())[0]
            if name in unitless and table.holds_figures(at):
                table.report(table.header, at, f"needs a known unit, as in {unitless[name]}")

        present = [name for name in meaning if name in table.at]
        for name in present:
            quantity, factor = meaning[name]
            _check_unit(table, table.at[name], quantity, factor, quantities[quantity][1])
        # Dashes alone are a row of units only if they stand beside no bus.
        if row := table.units:
            bus, *cells = (table.text(row, name).strip("-") for name in (texts[0].name, *present))
            if bus and not any(cells):
                table.report(row, None, "has dashes in place of its figures")
        values = table.numbers([table.at[name] for name in present], blank=math.nan)
        self.rows: list[tuple[Row, dict[str, float]]] = []
        for row, numbers in zip(table.rows, values.tolist(), strict=True):
            figures: dict[str, float] = {}
            for name, number in zip(present, numbers, strict=True):
                quantity, factor = meaning[name]
                if not math.isnan(number):
                    if quantity in figures:
                        table.report(row, table.at[name], "repeats a figure in another unit")
                    figures[quantity] = number * factor
            self.rows.append((row, figures))
        table.check()

    def name(self, row: Row, column: str) -> str:
        if not (text := self.table.text(row, column)):
            self.table.report(row, self.table.at[column], "is blank")
        return text

    def is_closed(self, row: Row) -> bool:
        if (word := self.table.text(row, "status").casefold()) not in _CLOSED:
            self.table.report(row, self.table.at["status"], "must be closed or open, or 1 or 0")
        return _CLOSED.get(word, True)


def _check_unit(
    table: Table, column: int, quantity: str, factor: float, units: Mapping[str, float]
) -> None:
    """The header decides a column's unit, so a row of units must not say otherwise."""
    if table.units is None or quantity in ("x", "y"):
        return
    cell = table.units.cells[column]
    same = {fold(unit) for unit, other in units.items() if other == factor}
    stated = fold(cell).strip("()[]").replace("p.u.", "pu")
    if stated not in {"", "-", _IMPLIED_UNITS.get(quantity), *same}:
        table.report(table.units, column, f"is in {cell!r:.40}, which is not the header's unit")


def read(path: FilePath, meshed: bool = False) -> Circuit:
    """`path` is a workbook, either of the two files, or their folder."""
    bus_path, branch_path = _pair(Path(path))
    sheets, problems = [], []
    for arguments in (
        (bus_path, _BUS_TEXTS, _BUS_FIGURES),
        (branch_path, _BRANCH_TEXTS, _BRANCH_FIGURES),
    ):
        try:
            sheets.append(_Sheet(*arguments))
        except InputError as error:
            problems += _placed(error.source, error.problems)
    if problems:
        raise InputError(dict.fromkeys(problems))
    buses, branches = sheets

    bases = {row["base_mva"] for sheet in sheets for _, row in sheet.rows if "base_mva" in row}
    per_unit = any(key.endswith("_pu") for _, row in branches.rows for key in row)
    if len(bases) > 1 or (per_unit and not bases) or min(bases, default=1) <= 0:
        raise InputError(
            "per-unit figures need a column base_mva with one value above 0", str(path)
        )
    circuit = Circuit(Path(path).resolve().stem, min(bases, default=1.0))
    _add_buses(circuit, buses)
    _add_branches(circuit, branches)
    _check_sources(circuit, buses)
    for sheet in sheets:
        problems += _placed(sheet.table.source, tuple(sheet.table.problems))
    if problems:
        raise InputError(problems)
    circuit.notes += () if meshed else shift_notes(circuit.links)
    if unread := buses.unread + branches.unread:
        circuit.notes.append(f"Did not read the columns {listed(unread)}.")
    return circuit


def _add_buses(circuit: Circuit, sheet: _Sheet) -> None:
    for row, figures in sheet.rows:
        bus = sheet.name(row, "bus")
        if figures.get("kv", 0) <= 0:
            sheet.table.report(row, None, "needs a kv above 0")
        if "source_pu" in figures or sheet.table.text(row, "type").casefold() in _SOURCE_TYPES:
            voltage = figures.get("source_pu", 1.0), figures.get("source_deg", 0.0)
            circuit.sources.append(Source(bus, *voltage))
        elif figures.get("source_deg"):
            sheet.table.report(row, None, "has a source_deg, but no source_pu to make it a source")
        node = Node(bus, kv=1.0, in_service=sheet.is_closed(row))
        stated: dict[str, Any] = {key: figures[key] for key in vars(node).keys() & figures.keys()}
        circuit.nodes.append(replace(node, **stated))
    if circuit.nodes and not circuit.sources:
        circuit.sources.append(Source(first := circuit.nodes[0].id))
        circuit.notes.append(f"Took the first bus, {first}, as the substation, at 1 pu.")


def _check_sources(circuit: Circuit, sheet: _Sheet) -> None:
    """A row of totals would otherwise pass for a further source that feeds its own load."""
    joined = {bus for link in circuit.links for bus in (link.from_bus, link.to_bus)}
    alone = {source.bus for source in circuit.sources[1:]} - joined
    for row, _ in sheet.rows:
        if (bus := sheet.name(row, "bus")) in alone:
            sheet.table.report(row, None, f"bus {bus!r} is a source that no branch leads to")


def _add_branches(circuit: Circuit, sheet: _Sheet) -> None:
    kv = {node.id: node.kv for node in circuit.nodes}
    referred = []
    for row, figures in sheet.rows:
        one, other = sheet.name(row, "from"), sheet.name(row, "to")
        for column, bus in (("from", one), ("to", other)):
            if bus and bus not in kv:
                sheet.table.report(row, sheet.table.at[column], f"unknown bus {bus!r}")
        name = sheet.table.text(row, "id") or f"{one}-{other}"
        link = Link(name, one, other, closed=sheet.is_closed(row))
        base_ohms = circuit.base_ohms(kv.get(other, 1)) or 1
        for part in "rx":
            given = list(_per_unit(figures, part, base_ohms))
            if len(given) != 1 and link.closed:
                forms = f"{part}_pu, {part}_ohm, or {part}_ohm_per_km with length_km"
                sheet.table.report(row, None, f"needs exactly one of {forms}")
            setattr(link, f"{part}_pu", sum(given))
        link.b_pu = figures.get("b_pu", figures.get("b_siemens", 0) * base_ohms)
        link.tap, link.shift_deg = figures.get("tap") or 1.0, figures.get("shift_deg", 0.0)
        link.rating_mva = figures.get("rating_mva") or None
        link.rating_a = figures.get("rating_a") or None
        link.max_mw, link.max_mvar = figures.get("max_mw"), figures.get("max_mvar")
        if kv.get(one) != kv.get(other) and not {"r_pu", "x_pu"} <= figures.keys():
            referred.append(name)
        circuit.links.append(link)
    if referred:
        circuit.notes.append(f"Took the ohms of transformers at the `to` side: {listed(referred)}.")


def _per_unit(figures: dict[str, float], part: str, base_ohms: float) -> Iterator[float]:
    """A resistance or reactance, once for each form in which a row gives it."""
    if f"{part}_pu" in figures:
        yield figures[f"{part}_pu"]
    if f"{part}_ohm" in figures:
        yield figures[f"{part}_ohm"] / base_ohms
    if f"{part}_ohm_per_km" in figures and "length_km" in figures:
        yield figures[f"{part}_ohm_per_km"] * figures["length_km"] / base_ohms


def _spellings(names: list[str], unit: str) -> list[str]:
    if not unit:
        return names
    units = (unit, "p.u.") if unit == "pu" else (unit,)
    forms = ("{}_{}", "{} ({})", "{}({})", "{} [{}]")
    return [form.format(name, word) for name in names for word in units for form in forms]


def _placed(source: str, problems: tuple[Problem, ...]) -> list[Problem]:
    return [Problem(source, str(problem)) for problem in problems]


def _pair(path: Path) -> tuple[Path, Path]:
    """The tables of buses and of branches, whose names differ only in that word."""
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        return path, path
    if not path.exists():
        raise InputError("cannot be read: No such file or directory", str(path))
    folder = path if path.is_dir() else path.parent
    files = sorted(file for file in folder.iterdir() if is_table(file))

    def patterns(file: Path, word: re.Pattern[str]) -> set[tuple[str, str]]:
        stem = file.stem.casefold()
        return {(stem[: found.start()], stem[found.end() :]) for found in word.finditer(stem)}

    branch_files = [(file, found) for file in files if (found := patterns(file, _BRANCH_WORD))]
    pairs = [
        (buses, branches)
        for buses in files
        for branches, found in branch_files
        if found & patterns(buses, _BUS_WORD) and path in (folder, buses, branches)
    ]
    if len(pairs) > 1:
        names = listed(f"{buses.name} with {branches.name}" for buses, branches in pairs)
        raise InputError(f"could mean several pairs of tables: {names}", str(path))
    if not pairs:
        message = "a feeder needs two tables side by side, named like buses.csv and branches.csv"
        raise InputError(message, str(path))
    return pairs[0]
