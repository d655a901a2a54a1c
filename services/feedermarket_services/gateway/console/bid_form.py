"""A bid as a form. Its fields are the record's own, and are named by their paths in it."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from feedermarket.access.auction import AccessBid
from feedermarket.client import Bid, Registration
from feedermarket.core.errors import InputError, Problem
from feedermarket.dayahead.resources import KINDS, OPERATORS_COSTS, Resource
from feedermarket.dayahead.resources.base import Reserve

_REGISTERED = "id", "participant", "bus", "kind", "phases", "connection"
_RESERVES = "reserve_increase", "reserve_decrease"
_BLOCK_FIELDS = "mw", "price"
_SPARE_BLOCKS = 2
_CHOICES = {"direction": ("injection", "withdrawal"), "connection": ("", "wye", "delta")}
# A comma parts numbers only before a space, so that 1,5 is never taken for two.
_BETWEEN = re.compile(r",?\s+|\s*;\s*")
# Nor is 1 000.
_NUMBER = re.compile(r"[-+]?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)
# What the service puts before a path: bids[0] (its id).resource.
_PREFIX = re.compile(r"(?s).*(?:^|\.)(?:resource|access)(?:\.|$)")
_LABELS = {
    "mw": "Power (MW)",
    "price": "Price (per MWh)",
    "capacity_price": "Price of holding it (per MW and hour)",
    "q_ratio": "Reactive power (Mvar per MW)",
    "sigma_mw": "Standard deviation (MW)",
    "initial_mwh": "Stored at the start (MWh)",
    "final_mwh": "Least stored at the end (MWh)",
    "min_mwh": "Least stored (MWh)",
    "charge_efficiency": "Charge efficiency (0.95 for 95%)",
    "discharge_efficiency": "Discharge efficiency (0.95 for 95%)",
    "use_mw": "Own use (MW)",
    "discharge_price": "Discharge price (per MWh)",
    "shed_cost": "Cost of shedding (per MWh)",
    "spill_cost": "Cost of spilling (per MWh)",
}
_UNITS = {"_mw_per_hour": " (MW per hour)", "_mwh": " (MWh)", "_mw": " (MW)"}


@dataclass
class Field:
    name: str
    label: str
    text: str
    is_required: bool = False
    is_figure: bool = True
    choices: Sequence[str] = ()
    faults: list[str] = field(default_factory=list)


@dataclass
class Group:
    name: str
    title: str
    rows: list[list[Field]]
    faults: list[str] = field(default_factory=list)


class BidForm:
    """For a resource, or with None for access. `texts` are by the fields' names."""

    def __init__(
        self, resource: Registration | None, texts: Mapping[str, str], *, with_costs: bool
    ) -> None:
        self._resource, self._texts = resource, texts
        self.faults: list[str] = []
        declared = (KINDS[resource.kind] if resource else AccessBid).model_fields
        hidden = [*(_REGISTERED if resource else ["participant"]), "blocks", *_RESERVES]
        hidden += () if with_costs else OPERATORS_COSTS
        plain = [
            self._field(name, is_required=own.is_required(), is_figure=resource is not None)
            for name, own in declared.items()
            if name not in hidden
        ]
        needed, optional = ([f for f in plain if f.is_required == is_so] for is_so in (True, False))
        groups = [Group("required", "Required", [needed])]
        if "blocks" in declared:
            groups.append(Group("blocks", "Blocks", list(self._blocks())))
        for side in (name for name in _RESERVES if name in declared):
            row = [self._field(f"{side}.{name}") for name in Reserve.model_fields]
            groups.append(
                Group(side, f"{side.replace('reserve_', 'Reserve to ')} (optional)", [row])
            )
        groups.append(Group("optional", "Optional", [optional]))
        self.groups = [group for group in groups if group.rows[0]]

    @classmethod
    def of(
        cls, resource: Registration | None, offer: Resource | AccessBid | None, *, with_costs: bool
    ) -> Self:
        """Filled in from a bid, or else from what is registered."""
        if offer:
            data = offer.model_dump(exclude_defaults=True)
        else:
            data = {"capacity_mw": resource.capacity_mw} if resource else {}
        return cls(resource, dict(_flattened(data, "")), with_costs=with_costs)

    def _field(self, name: str, **details: Any) -> Field:
        key, text = name.rpartition(".")[2], self._texts.get(name, "").strip()
        return Field(name, _label(key), text, choices=_CHOICES.get(key, ()), **details)

    def _blocks(self) -> Iterator[list[Field]]:
        """Those that are filled in, numbered without a gap, and then some empty ones."""
        rows: list[list[str]] = []
        while f"blocks[{len(rows)}].mw" in self._texts:
            rows.append([self._texts.get(f"blocks[{len(rows)}].{k}", "") for k in _BLOCK_FIELDS])
        filled = [row for row in rows if "".join(row).strip()]
        per = "MWh" if self._resource else "MW and hour"
        for index, (mw, price) in enumerate([*filled, *[["", ""]] * _SPARE_BLOCKS]):
            name, label = f"blocks[{index}]", f"Block {index + 1}"
            # One of several is taken out by emptying it, the first too.
            is_required = index == 0 and len(filled) < 2
            yield [
                Field(f"{name}.mw", f"{label}: power (MW)", mw.strip(), is_required),
                Field(f"{name}.price", f"{label}: price (per {per})", price.strip(), is_required),
            ]

    def _fields(self) -> Iterator[Field]:
        return (own for group in self.groups for row in group.rows for own in row)

    def offer(self, participant: str) -> Resource | AccessBid:
        """The bid that was entered. That for a resource is its owner's."""
        data: dict[str, Any] = {"participant": participant}
        if self._resource:
            data = self._resource.model_dump(include=set(_REGISTERED))
        if any(group.name == "blocks" for group in self.groups):
            data["blocks"] = []
        problems = []
        for own in (own for own in self._fields() if own.text):
            try:
                _put(data, own.name, _figure(own.text) if own.is_figure else own.text)
            except ValueError as error:
                _put(data, own.name, 0.0)
                problems.append(Problem(own.name, str(error)))
        if data.get("blocks") == []:
            problems.append(Problem("blocks", "needs at least one block"))
        try:
            bid = Bid.parse({"resource" if self._resource else "access": data})
        except InputError as error:
            # A figure that could not be read would seem to be at fault twice, and to cause others.
            found = [own for own in error.problems if not problems or "required" in own.message]
            raise InputError([*problems, *found]) from None
        if problems:
            raise InputError(problems)
        return bid.offer

    def mark(self, problems: Sequence[Problem]) -> None:
        """Put each fault beside its field, or else beside its group, or else above the form."""
        for problem in problems:
            path = _PREFIX.sub("", problem.where, count=1)
            fields = [own for own in self._fields() if own.name in path.split(" or ")]
            if len(fields) > 1:  # They share a limit, and the fault gives the greatest figure.
                fields = [max(fields, key=lambda own: np.max(_figure(own.text)))]
            fields = fields or [own for own in self._fields() if path.startswith(f"{own.name}[")]
            for own in fields:
                index = re.search(r"\[(\d+)\]$", path)
                own.faults.append(f"value {int(index[1]) + 1}: " if index else "")
                own.faults[-1] += problem.message
            if not fields:
                groups = [own.faults for own in self.groups if path.startswith(own.name)]
                is_whole = any(path == own.name for own in self.groups)
                text = str(Problem("" if is_whole else path, problem.message))
                (groups[0] if groups else self.faults).append(text)


def _label(key: str) -> str:
    suffix = next((own for own in _UNITS if key.endswith(own)), "")
    words = key.removesuffix(suffix).replace("_", " ").capitalize()
    return _LABELS.get(key, words + _UNITS.get(suffix, ""))


def _figure(text: str) -> float | list[float]:
    words = _BETWEEN.split(text.replace("\N{MINUS SIGN}", "-").rstrip(",; "))
    for word in words:
        if not _NUMBER.fullmatch(word):
            raise ValueError(
                f"{word!r:.40} is not a number such as 1200.5; put spaces between several"
            )
    return float(words[0]) if len(words) == 1 else list(map(float, words))


def _put(data: dict[str, Any], name: str, value: object) -> None:
    owner, _, key = name.rpartition(".")
    if block := re.fullmatch(r"blocks\[(\d+)\]", owner):
        if int(block[1]) == len(data["blocks"]):
            data["blocks"].append({})
        data["blocks"][-1][key] = value
    else:
        (data.setdefault(owner, {}) if owner else data)[key] = value


def _flattened(data: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in data.items():
        if key == "blocks":
            for index, block in enumerate(value):
                yield from _flattened(block, f"blocks[{index}].")
        elif isinstance(value, dict):
            yield from _flattened(value, f"{key}.")
        elif isinstance(value, str):
            yield prefix + key, value
        elif value is not None:
            figures = value if isinstance(value, tuple) else [value]
            yield prefix + key, " ".join(repr(own).removesuffix(".0") for own in figures)
