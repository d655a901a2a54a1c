"""pandapower's on-load tap changers as regulators. A controller is read as data, and never run."""

import json
import math
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from feedermarket.core.errors import InputError
from feedermarket.core.schema import MAX_ID_LENGTH
from feedermarket.formats.feeders.circuit import Node
from feedermarket.formats.feeders.notes import listing_notes
from feedermarket.formats.feeders.pandapower.tables import ElementRow, Net
from feedermarket.grid.equipment import Regulator

# pandapower 2 names a controller's table so.
_TABLES = {"2W": "trafo", "3W": "trafo3w"}
# A band about a set point, in steps. One step may move the voltage by a little more than its size.
_BAND_STEPS = 1.25


class _Setting(NamedTuple):
    """None where the file does not say."""

    side: str
    target_pu: float | None
    band_pu: float | None = None


def changer_type(row: ElementRow, tap: str = "tap") -> object:
    # Before pandapower 3, every tap changer but a phase shifter changed the ratio.
    formerly = "Ideal" if row.flag(f"{tap}_phase_shifter") else "Ratio"
    return row.cells.get(f"{tap}_changer_type", formerly)


class TapChangers:
    """A faulty control leaves its tap fixed and is named, since the feeder is sound without."""

    def __init__(self, net: Net, nodes: dict[str, Node], source_buses: set[str]) -> None:
        self._nodes, self._source_buses = nodes, source_buses
        self._remarks: defaultdict[str, list[str]] = defaultdict(list)
        self._settings: dict[str, _Setting] = {}
        # The controllers that are not tap changers' own.
        self.unread = [row for row in net.in_service("controller") if not self._read(row)]
        transformers = [*net.rows("trafo"), *net.rows("trafo3w")]
        self._uses = Counter(name for row in transformers for name in {_name(row), str(row)})

    def notes(self) -> list[str]:
        return listing_notes(self._remarks)

    def regulator(self, row: ElementRow, terminal: int) -> Regulator | None:
        """`terminal` is the end of its branch at which the tapped winding is."""
        if not row.in_service:
            return None
        row, remarks = replace(row, problems=[]), list[str]()
        setting, regulator = self._settings.get(str(row)) or _own_setting(row), None
        if setting:
            try:
                regulator = self._regulator(row, setting, terminal, remarks)
            except InputError as error:
                remarks = [f"Held taps as saved, since {error.problems[0]}"]
        elif row.cells.get("tap_side") and row.optional("tap_step_percent"):
            remarks = ["Held taps as saved, with no controller, oltc or autoTap to move them"]
        for remark in remarks:
            self._remarks[remark].append(str(row))
        return regulator

    def _regulator(
        self, row: ElementRow, setting: _Setting, terminal: int, remarks: list[str]
    ) -> Regulator:
        neutral, degrees = row.number("tap_neutral"), row.number("tap_step_degree", 0)
        step = row.number("tap_step_percent") / 100 * math.cos(math.radians(degrees))
        low, high = sorted(
            1 + (row.number(f"tap_{end}") - neutral) * step for end in ("min", "max")
        )
        # A position that pandapower ignores is not in the branch's ratio either.
        position = row.number("tap_pos", neutral) if changer_type(row) else neutral
        tap, bus = 1 + (position - neutral) * step, row.key(f"{setting.side}_bus")
        if row.problems:
            raise InputError(row.problems[0].message)
        if degrees % 180 or changer_type(row) not in (None, "Ratio", "Symmetrical"):
            raise InputError("they shift the phase, or follow a table")
        if row.flag("tap_dependency_table"):
            raise InputError("they follow a table")
        if f"{row.cells.get('tap_side')}_bus" not in row.cells:
            raise InputError("tap_side names no winding")
        if bus in self._source_buses or bus not in self._nodes:
            raise InputError("the voltage that they sense is a source's")
        if (target_pu := setting.target_pu) is None:
            limits = self._nodes[bus].v_min_pu, self._nodes[bus].v_max_pu
            target_pu = (limits[0] + limits[1]) / 2 if limits[0] and limits[1] else 1.0
            remarks.append(
                "Aimed tap changers with no set point at the middle of their bus's limits, or 1 pu"
            )
        if setting.band_pu is None:
            remarks.append(f"Gave tap changers whole steps, and a band of {_BAND_STEPS} steps")
        if row.flag("tap_at_star_point"):
            remarks.append("Let taps at a star point move as if at their winding's terminal")
        name = _name(row)
        return Regulator.parse(
            {
                "id": name if self._uses[name] == 1 else str(row),
                "terminal": terminal,
                "tap": round(tap, 12),
                "min_tap": round(min(low, tap), 12),
                "max_tap": round(max(high, tap), 12),
                "tap_step": round(abs(step), 12),
                "sensor": {"bus": bus},
                "target_pu": round(target_pu, 12),
                "band_pu": round(setting.band_pu or _BAND_STEPS * abs(step), 12),
            }
        )

    def _read(self, row: ElementRow) -> bool:
        """False unless it is a tap controller that is saved as pandapower 2 or 3 saves one."""
        with suppress(
            AttributeError, KeyError, OverflowError, RecursionError, TypeError, ValueError
        ):
            saved = row.cells["object"]
            if saved["_class"] not in ("DiscreteTapControl", "ContinuousTapControl"):
                return False
            own = saved["_object"]
            own = json.loads(own) if isinstance(own, str) else own
            own = {key.lstrip("_"): _plain(value) for key, value in own.items()}
            table = own.get("element") or _TABLES[own["trafotype"]]
            indices = own["element_index" if "element_index" in own else "tid"]
            settings = {}
            for place, index in enumerate(indices if isinstance(indices, list) else [indices]):
                cells = {key: _at(value, place) for key, value in own.items()}
                figures = ElementRow(table, str(int(index)), cells, [])
                settings[str(figures)] = _setting(figures, saved["_class"] == "DiscreteTapControl")
                if figures.problems:
                    return False
            self._settings = settings | self._settings
            return True
        return False


def _setting(controller: ElementRow, has_band: bool) -> _Setting:
    side = str(controller.cells["side"])
    if not has_band:
        return _Setting(side, controller.positive("vm_set_pu"))
    low, high = controller.positive("vm_lower_pu"), controller.positive("vm_upper_pu")
    return _Setting(side, (low + high) / 2, high - low or None)


def _own_setting(row: ElementRow) -> _Setting | None:
    """`autoTap` and its two columns are SimBench's."""
    if not (row.cells.get("autoTap") == 1 or row.cells.get("oltc") == 1):
        return None
    side = row.cells.get("autoTapSide")
    usual = "mv" if row.table == "trafo3w" and row.cells.get("tap_side") != "lv" else "lv"
    return _Setting(side.lower() if isinstance(side, str) else usual, row.optional("autoTapSetp"))


def _name(row: ElementRow) -> str:
    name = row.cells.get("name")
    name = name.strip().lower() if isinstance(name, str) else ""
    return name if 0 < len(name) <= MAX_ID_LENGTH and name.isprintable() else str(row)


def _plain(value: Any) -> Any:
    """Without the wrappers in which numpy's numbers and arrays are saved."""
    if isinstance(value, dict) and "_object" in value:
        return _plain(value["_object"])
    return list(map(_plain, value)) if isinstance(value, list) else value


def _at(value: Any, place: int) -> Any:
    """A controller of several transformers has one figure for all, or one for each."""
    return value[place] if isinstance(value, list) and place < len(value) else value
