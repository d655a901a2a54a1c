"""OpenDSS's `Generator`, `PVSystem` and `Storage` elements as units."""

from feedermarket.core.schema import read_number
from feedermarket.formats.feeders.opendss.elements import Element
from feedermarket.formats.feeders.units import Inventory, Store, Unit, UnitKind, kind_of

# The least and greatest percentages that make sense.
_RANGES = {"%reserve": (0, 100), "%EffCharge": (1, 100), "%EffDischarge": (1, 100)}


def add_unit(
    inventory: Inventory,
    element: Element,
    output_mva: complex,
    wiring: tuple[str, str, tuple[tuple[str, complex], ...]] | None = None,
) -> None:
    """Does nothing for any other element. `wiring` is the last three fields of its `Unit`."""
    if "ratings" not in element.data:
        return
    faults: list[str] = []
    remarks: list[str] = []
    stated = {key: _figure(key, text, faults) for key, text in element.data["ratings"].items()}
    kind: UnitKind
    store = None
    if element.kind == "generator":
        # Its kVA is no limit: OpenDSS makes that 1.2 times the kW, for dynamics.
        kind, kw = kind_of((), element.name, remarks), stated["kW"]
    elif element.kind == "pvsystem":
        kind, kw = "solar", min(stated["kVA"], stated["Pmpp"] * stated["%Pmpp"] / 100)
    else:
        kind, kw = "storage", min(stated["kVA"], stated["kWrated"] * stated["%kWrated"] / 100)
        kwh = stated["kWhrated"]
        store = Store(
            charge_mw=kw / 1000,
            capacity_mwh=kwh / 1000,
            min_mwh=stated["%reserve"] / 100 * (kwh / 1000),
            initial_share=stated["kWhstored"] / kwh if kwh else None,
            efficiencies=(stated["%EffCharge"] / 100, stated["%EffDischarge"] / 100),
        )
    unit = Unit(
        str(element),
        element.name,
        element.buses[0],
        kind,
        kw / 1000,
        output_mva,
        store,
        *(wiring or ()),
    )
    inventory.add(unit, faults, remarks)


def _figure(key: str, text: str, faults: list[str]) -> float:
    try:
        value = read_number(float(text))
    except ValueError:
        faults.append(f"{key} is not a number of workable size")
        return 1.0
    least, most = _RANGES.get(key, (0, value))
    if value < least:
        faults.append(f"{key} is below {least}")
    elif value > most:
        faults.append(f"{key} is above {most}")
    return value
