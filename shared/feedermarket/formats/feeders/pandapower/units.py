"""pandapower's `sgen`, `gen` and `storage` rows as units.

`scaling` sets the snapshot and not the size: a study of peak load scales its solar to 0.
"""

from dataclasses import replace

from feedermarket.formats.feeders.pandapower.tables import ElementRow
from feedermarket.formats.feeders.units import Inventory, Store, Unit, UnitKind, kind_of

# `profile` is SimBench's. The last three are what converters and users commonly add.
_LABELS = ("type", "profile", "source", "energy_source", "fuel")
# pandapower's converters write 1e9 MW and the like for no limit.
_UNLIMITED_MW = 1e5
_ROUNDING = 1.001


def add_unit(inventory: Inventory, row: ElementRow, bus: str, output_mva: complex) -> None:
    # A figure that no power flow reads must not stop the feeder's import.
    row = replace(row, problems=[])
    remarks: list[str] = []
    name = name if isinstance(name := row.cells.get("name"), str) else ""
    kind: UnitKind = "storage"
    store = None
    if row.table == "storage":
        charge_mw, mw = _store_powers_mw(row, output_mva.real, remarks)
        store = _store(row, charge_mw, remarks)
    else:
        kind = kind_of(map(row.cells.get, _LABELS), name, remarks)
        mw = _generator_mw(row, output_mva.real, remarks)
    unit = Unit(str(row), name, bus, kind, mw, output_mva, store)
    inventory.add(unit, (problem.message for problem in row.problems), remarks)


def _generator_mw(row: ElementRow, output_mw: float, remarks: list[str]) -> float:
    least_mw, most_mw = _limits_mw(row)
    if output_mw < 0 or (most_mw or 0) < 0:
        row.fault("its active power is negative, which for a generator means that it draws")
    if (least_mw or 0) > 0:
        remarks.append("Dropped min_p_mw, since a unit may always be scheduled at 0")
    rated_mw = _rating_mw(row, output_mw) if most_mw is None else most_mw
    return _at_least(output_mw, rated_mw, remarks)


def _store_powers_mw(row: ElementRow, output_mw: float, remarks: list[str]) -> tuple[float, float]:
    """Of charging and discharging. A store's `p_mw` and its limits are positive as it charges."""
    least_mw, most_mw = _limits_mw(row)
    rated_mw = _rating_mw(row, output_mw) or max(abs(least_mw or 0), abs(most_mw or 0))
    discharge_mw = rated_mw if least_mw is None else max(-least_mw, 0)
    if most_mw is not None and most_mw <= 0:
        # SimBench writes 0 for every store, though its profiles charge them.
        remarks.append("Let stores charge as fast as they discharge, though max_p_mw allows none")
        most_mw = discharge_mw
    charge_mw = rated_mw if most_mw is None else most_mw
    return _at_least(-output_mw, charge_mw, remarks), _at_least(output_mw, discharge_mw, remarks)


def _store(row: ElementRow, charge_mw: float, remarks: list[str]) -> Store:
    soc = _within(row, "soc_percent", 0, 100)
    if soc is not None and 0 < soc <= 1:
        remarks.append("Read a soc_percent of 1 or less as a percentage, so nearly empty")
    efficiency = _within(row, "efficiency_percent", 0.01, 100)
    if efficiency is not None:
        if efficiency > 1:
            efficiency /= 100
        else:
            remarks.append("Read an efficiency_percent of 1 or less as a share, as SimBench means")
    return Store(
        charge_mw,
        capacity_mwh=_within(row, "max_e_mwh", 0),
        min_mwh=_within(row, "min_e_mwh", 0) or 0.0,
        initial_share=None if soc is None else soc / 100,
        efficiencies=None if efficiency is None else (efficiency, efficiency),
    )


def _limits_mw(row: ElementRow) -> tuple[float | None, float | None]:
    least, most = (
        None if (mw := row.optional(column)) is None or abs(mw) >= _UNLIMITED_MW else mw
        for column in ("min_p_mw", "max_p_mw")
    )
    if least is not None and most is not None and least > most:
        row.fault("min_p_mw is above max_p_mw")
    return least, most


def _rating_mw(row: ElementRow, output_mw: float) -> float:
    return _within(row, "sn_mva", 0) or max(abs(row.number("p_mw", 0)), abs(output_mw))


def _at_least(running_mw: float, rated_mw: float, remarks: list[str]) -> float:
    if running_mw <= _ROUNDING * rated_mw:
        return rated_mw
    remarks.append("Sized by p_mw times scaling, which is above the stated rating")
    return running_mw


def _within(row: ElementRow, column: str, least: float, most: float | None = None) -> float | None:
    value = row.optional(column)
    if value is not None and value < least:
        row.fault(f"{column} is below {least:g}")
    if value is not None and most is not None and value > most:
        row.fault(f"{column} is above {most:g}")
    return value
