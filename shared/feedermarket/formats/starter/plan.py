"""The resources and prices of a starter case. Every shape and price here is synthetic."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.core.horizon import Horizon
from feedermarket.formats.starter.loads import nominal_demand
from feedermarket.grid.feeder import Feeder
from feedermarket.grid.shape import along_trunk
from feedermarket.grid.sizing import Sizing

# From 0 at the day's least load to 1 at its greatest, by hour of the clock.
_LOAD_SHAPE = {0: 0.15, 3: 0, 5: 0.05, 8: 0.6, 13: 0.55, 16: 0.7, 18: 1, 20: 1, 22: 0.5}
_NIGHT_PRICE, _PEAK_PRICE = 25, 70
_SUNRISE, _SUNSET, _NOON_OUTPUT, _SOLAR_SPREAD = 6, 19, 0.8, 0.15
# Each unit's size, as a share of the peak load.
_GENERATOR_SHARE, _FLEXIBLE_SHARE, _SOLAR_SHARE = 0.1, 0.04, 0.12
_UNITS = 3
_SOLAR_HALVINGS = 6

Record = dict[str, Any]


@dataclass(frozen=True)
class Plan:
    """`notes` say how the feeder or its load was altered to make the case clear."""

    feeder: Feeder
    wholesale_price: list[float]
    shed_cost: float
    # The utilization policy's share, which is 0 if the feeder cannot take all of the solar.
    beta: float
    generators: list[Record]
    flexible_loads: list[Record]
    solar: list[Record]
    nominal: list[Record]
    notes: list[str]


def plan_case(
    feeder: Feeder,
    horizon: Horizon,
    prices: Sequence[float] | None = None,
    site_mw: Mapping[str, float] | None = None,
) -> Plan:
    """Resources for a feeder. `site_mw` has the capacity of each site in a forecast file.

    The case clears because one schedule is known to fit: the fixed loads, any share of the solar,
    and nothing from the generators or flexible loads.
    """
    notes: list[str] = []
    sizing = Sizing(feeder)
    names = [bus.id for bus in feeder.buses]
    demand = nominal_demand(feeder, notes)
    load = sizing.fit_load(demand.load, notes)
    gross_mw = demand.load[0] - demand.generation[0]
    peak_mw = load.peak * gross_mw.sum()

    starts = map(horizon.period_start, range(horizon.periods))
    hours = np.array([at.hour + at.minute / 60 for at in starts]) + horizon.period_hours / 2
    shape = np.interp(hours, list(_LOAD_SHAPE), list(_LOAD_SHAPE.values()), period=24)
    level = load.trough + (load.peak - load.trough) * shape
    price = _NIGHT_PRICE + (_PEAK_PRICE - _NIGHT_PRICE) * shape**2 if prices is None else prices
    typical = max(float(np.mean(price)), _NIGHT_PRICE)

    capacity_mw = dict(site_mw or {f"solar-{n + 1}": _SOLAR_SHARE * peak_mw for n in range(_UNITS)})
    sites = along_trunk(feeder, gross_mw, len(capacity_mw))
    solar_mw = np.bincount(sites, list(capacity_mw.values()), len(names)).astype(float)
    shares = (0.5**halving for halving in range(1 if site_mw else _SOLAR_HALVINGS))
    hosted = next((s for s in shares if sizing.hosts(demand.load, load, s * solar_mw)), None)
    if hosted is None:
        notes.append("The feeder cannot take all of the solar, so the utilization policy is off.")
    solar = [
        _unit(name, "solar-owner", names[bus], "renewable")
        | ({} if site_mw else _sunny_day(hours, mw * (hosted or 1)))
        for (name, mw), bus in zip(capacity_mw.items(), sites, strict=True)
    ]

    places = list(enumerate((names[bus] for bus in along_trunk(feeder, gross_mw, _UNITS)), 1))
    generators = [
        _generator(n, bus, _GENERATOR_SHARE * peak_mw, typical * (0.7 + 0.2 * n))
        for n, bus in places
    ]
    flexible = [
        _flexible_load(n, bus, _FLEXIBLE_SHARE * peak_mw, typical * (1 + 0.25 * n))
        for n, bus in places
    ]
    nominal = [
        _unit(f"load-{name}"[:190], "retailer", name, "fixed_load")
        | {"q_ratio": _short(mvar / mw), "mw": _series(mw * level)}
        for name, (mw, mvar) in zip(names, demand.load.T, strict=True)
        if mw
    ] + [
        _unit(f"embedded-{name}"[:190], "retailer", name, "generator")
        | {"q_ratio": _short(mvar / mw), "blocks": [_offer(-mw * load.peak, 0)]}
        for name, (mw, mvar) in zip(names, demand.generation.T, strict=True)
        if mw
    ]
    for unit in (*generators, *flexible, *nominal):
        while unit["id"] in capacity_mw:
            unit["id"] += "+"
    return Plan(
        feeder=sizing.feeder,
        wholesale_price=_series(np.round(price, 2)),
        shed_cost=_short(max(1000, 3 * typical, 2 * max(price))),
        beta=0.0 if hosted is None else 0.7,
        generators=generators,
        flexible_loads=flexible,
        solar=solar,
        nominal=nominal,
        notes=notes,
    )


def _generator(number: int, bus: str, mw: float, price: float) -> Record:
    return _unit(f"generator-{number}", f"producer-{number}", bus, "generator") | {
        "blocks": [_offer(0.6 * mw, price), _offer(0.4 * mw, 1.25 * price)],
        "reserve_increase": _offer(0.4 * mw, 1.4 * price) | {"capacity_price": 2},
        "reserve_decrease": _offer(0.4 * mw, 0.7 * price) | {"capacity_price": 1},
    }


def _flexible_load(number: int, bus: str, mw: float, price: float) -> Record:
    return _unit(f"flexible-{number}", "aggregator", bus, "flexible_load") | {
        "q_ratio": 0.3,
        "blocks": [_offer(mw / 2, price), _offer(mw / 2, 0.7 * price)],
        "reserve_decrease": _offer(mw / 2, 1.3 * price) | {"capacity_price": 1},
    }


def _sunny_day(hours: Floats, capacity_mw: float) -> Record:
    daylight = (hours % 24 - _SUNRISE) / (_SUNSET - _SUNRISE)
    output = _NOON_OUTPUT * np.where(abs(daylight - 0.5) < 0.5, np.sin(np.pi * daylight), 0)
    return {
        "capacity_mw": _short(capacity_mw),
        "forecast_mw": _series(capacity_mw * output),
        "sigma_mw": _series(_SOLAR_SPREAD * capacity_mw * output),
    }


def _unit(name: str, participant: str, bus: str, kind: str) -> Record:
    return {"id": name, "participant": participant, "bus": bus, "kind": kind}


def _offer(mw: float, price: float) -> Record:
    return {"mw": _short(mw), "price": _short(price)}


def _series(values: Floats) -> list[float]:
    return [_short(value) for value in values]


def _short(value: float) -> float:
    return float(f"{value:.4g}")
