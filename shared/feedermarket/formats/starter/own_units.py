"""The network file's own units as resources, at its buses and sizes."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.core.schema import MAX_ID_LENGTH
from feedermarket.forecast.outlook import SiteOutlook
from feedermarket.formats.feeders.notes import listing_notes
from feedermarket.formats.feeders.units import Store, Unit
from feedermarket.formats.starter.records import (
    STORE_EFFICIENCY,
    STORE_HOURS,
    WEAR_SHARE,
    Record,
    exact,
    generator_bid,
    resource,
    short,
    sunny_day,
    windy_day,
    wiring,
)

# Prices as shares of the day's typical one. Generators take theirs in turn, which spares ties.
_COST_SHARES = 0.7, 0.9, 1.1
# Less than this share of a unit's size is the noise of a power flow.
_NOISE = 1e-3


class OwnUnit(NamedTuple):
    """`mw` is the most that the resource gives."""

    unit: Unit
    record: Record
    mw: float


def q_ratio(unit: Unit) -> float | None:
    """Mvar per MW, from the snapshot; None if its Mvar cannot be said to follow its MW."""
    mw, mvar = unit.output_mva.real, unit.output_mva.imag
    if abs(mvar) <= _NOISE * unit.mw:
        return 0.0
    return round(mvar / mw, 4) if abs(mvar) <= mw and not unit.store else None


def own_units(
    units: Sequence[Unit],
    hours: Floats,
    typical_price: float,
    sites: Sequence[SiteOutlook],
    notes: list[str],
) -> list[OwnUnit]:
    """A renewable takes the forecast, and the id, of a site that has its id or its name."""
    remarks: dict[str, list[str]] = defaultdict(list)
    forecasts = _forecasts(units, sites)
    found = []
    for number, unit in enumerate(units):
        said: list[str] = []
        name, mw = _id(unit), unit.mw
        if unit.store:
            kind, terms = "storage", _storage(unit.mw, unit.store, said)
            terms["discharge_price"] = short(WEAR_SHARE * typical_price)
        elif unit.kind == "generator":
            cost = typical_price * _COST_SHARES[number % len(_COST_SHARES)]
            kind, terms = "generator", generator_bid(mw, cost)
        elif site := forecasts.get(number):
            if np.max(site.forecast_mw) > exact(mw):
                mw = site.capacity_mw
                said.append("Took the forecast's capacity, since its output is above the file's")
            name, kind, terms = site.id, "renewable", {"capacity_mw": exact(mw)}
        else:
            kind, terms = "renewable", (windy_day if unit.kind == "wind" else sunny_day)(hours, mw)
        if (ratio := q_ratio(unit)) is None:
            said.append("Left in the nominal load the Mvar that does not follow a unit's MW")
        record = resource(name, f"{unit.kind}-owner", unit.bus, kind) | wiring(unit)
        found.append(OwnUnit(unit, record | ({"q_ratio": ratio} if ratio else {}) | terms, mw))
        for remark in said:
            remarks[remark].append(unit.element)
    notes += listing_notes(remarks)
    return found


def _id(unit: Unit) -> str:
    text = "".join(c if c.isprintable() and c != " " else "-" for c in unit.element)
    return text[: MAX_ID_LENGTH - 10]


def _forecasts(units: Sequence[Unit], sites: Sequence[SiteOutlook]) -> dict[int, SiteOutlook]:
    """By each unit's place. A name that two units share picks neither."""
    labels = {
        number: {_id(unit).casefold(), unit.name.strip().casefold()}
        for number, unit in enumerate(units)
        if unit.kind in ("solar", "wind")
    }
    uses = Counter(label for own in labels.values() for label in own)
    place = {label: number for number, own in labels.items() for label in own if uses[label] == 1}
    return {place[site.id.casefold()]: site for site in sites if site.id.casefold() in place}


def _storage(discharge_mw: float, store: Store, said: list[str]) -> Record:
    capacity_mwh, min_mwh = store.capacity_mwh, store.min_mwh
    if capacity_mwh is None:
        capacity_mwh = min_mwh + STORE_HOURS * max(store.charge_mw, discharge_mw)
        said.append(f"Gave a SYNTHETIC capacity of {STORE_HOURS} hours, which the file lacks")
    if store.initial_share is None:
        initial_mwh = (min_mwh + capacity_mwh) / 2
        said.append("Gave a SYNTHETIC start, half full, which the file lacks")
    else:
        initial_mwh = store.initial_share * capacity_mwh
    # From outside its bounds a store would have to move at once, which the feeder may not allow.
    if not exact(min_mwh) <= exact(initial_mwh) <= exact(capacity_mwh):
        initial_mwh = min(max(initial_mwh, min_mwh), capacity_mwh)
        said.append("Moved the stored energy to within the store's own bounds")
    if store.efficiencies is None:
        said.append(f"Gave a SYNTHETIC efficiency of {STORE_EFFICIENCY}, which the file lacks")
    charging, discharging = store.efficiencies or (STORE_EFFICIENCY, STORE_EFFICIENCY)
    figures = {
        "charge_mw": store.charge_mw,
        "discharge_mw": discharge_mw,
        "capacity_mwh": capacity_mwh,
        "min_mwh": min_mwh,
        "initial_mwh": initial_mwh,
        "charge_efficiency": charging,
        "discharge_efficiency": discharging,
    }
    return {key: exact(value) for key, value in figures.items()}
