"""The generators, solar, wind and batteries in a network's file, which a feeder does not hold."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Literal

from feedermarket.formats.feeders.notes import listing_notes

UnitKind = Literal["solar", "wind", "generator", "storage"]

# Whole words, so that "Windsor" is no wind farm. `lv_RES` is SimBench's sum of rooftop solar.
_PLANT = r"(?:s|gen|generator|park|farm|plant|system|power|turbine|mill|anlage|kraft\w*|energ\w*)?"
_WORDS: dict[UnitKind, str] = {
    "generator": r"chp|bhkw|diesel|gas|biogas|biomass|hydro|river|fuel ?cell",
    "solar": r"pv|pva|solar|photovoltai[ck]|lv res",
    "wind": r"wind|wp|wpp|wt|wtg|wka|wea",
}


@dataclass(frozen=True)
class Store:
    """None stands for what the file does not state."""

    charge_mw: float
    capacity_mwh: float | None
    min_mwh: float
    # Of the capacity.
    initial_share: float | None
    # Of charging, and of discharging.
    efficiencies: tuple[float, float] | None


@dataclass(frozen=True)
class Unit:
    """`element` is what the source tool calls it, such as `sgen 3`, and `name` what people do."""

    element: str
    name: str
    bus: str
    kind: UnitKind
    # The most that it gives.
    mw: float
    # What it gives in the file's snapshot, which is netted against its bus's nominal load.
    output_mva: complex
    store: Store | None = None
    # On a feeder with phases.
    phases: str | None = None
    connection: str | None = None
    # Its output by phase or pair of phases, where that does not divide equally.
    output_by_port: tuple[tuple[str, complex], ...] = ()


@dataclass
class Inventory:
    """A faulty unit stays in the nominal load and is named, since the feeder is sound without."""

    units: list[Unit] = field(default_factory=list)
    _remarks: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))

    def add(self, unit: Unit, faults: Iterable[str], remarks: Iterable[str] = ()) -> None:
        if fault := next(iter(faults), None) or next(_faults(unit), None):
            remarks = [f"Left in the nominal load, with no resource, since {fault}"]
        else:
            self.units.append(unit)
        for remark in remarks:
            self._remarks[remark].append(unit.element)

    def notes(self) -> list[str]:
        return listing_notes(self._remarks)


def kind_of(labels: Iterable[object], name: str, remarks: list[str]) -> UnitKind:
    """By the first label that says what drives a generator, or failing that by its name."""
    if kind := next(filter(None, map(_kind_in, labels)), None):
        return kind
    kind = _kind_in(name) or "generator"
    if kind != "generator":
        remarks.append(f"Took for {kind} by the name alone")
    return kind


def _kind_in(label: object) -> UnitKind | None:
    if not isinstance(label, str):
        return None
    words = re.sub(r"[\W\d_]+|(?<=[a-z])(?=[A-Z])", " ", label).lower()
    return next((k for k, w in _WORDS.items() if re.search(rf"\b(?:{w}){_PLANT}\b", words)), None)


def _faults(unit: Unit) -> Iterator[str]:
    store = unit.store
    if not (unit.mw or (store and store.charge_mw)):
        yield "it has no rated power"
    if store and store.capacity_mwh == 0:
        yield "it holds no energy"
    if store and store.capacity_mwh is not None and store.min_mwh > store.capacity_mwh:
        yield "its least energy is above its capacity"
