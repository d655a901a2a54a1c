"""Resources as a case writes them, with the synthetic bids and weather that no network file has."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.grid.connection import Connected

_SUNRISE, _SUNSET, _NOON_OUTPUT, _SOLAR_SPREAD = 6, 19, 0.8, 0.15
# A share of the capacity, by hour of the clock: a fresh night, a lull, and a rising evening.
_WIND_SHAPE = {0: 0.5, 4: 0.55, 9: 0.35, 13: 0.25, 17: 0.3, 21: 0.45}
_WIND_SPREAD = 0.1
# For a store whose file does not state them. Its wear is a share of the day's typical price.
STORE_HOURS, STORE_EFFICIENCY, WEAR_SHARE = 2, 0.95, 0.1

Record = dict[str, Any]


def resource(name: str, participant: str, bus: str, kind: str) -> Record:
    return {"id": name, "participant": participant, "bus": bus, "kind": kind}


def wiring(where: Connected) -> Record:
    """The keys that say how a resource is connected, which a balanced feeder has no need of."""
    stated = {"phases": where.phases, "connection": where.connection}
    return {key: value for key, value in stated.items() if value not in (None, "wye")}


def is_forecast(record: Record) -> bool:
    """Whether it leaves its output to a forecast file."""
    return record["kind"] == "renewable" and "forecast_mw" not in record


def generator_bid(mw: float, price: float) -> Record:
    """Its blocks add up to `mw`, unrounded."""
    first_mw = short(0.6 * mw)
    return {
        "blocks": [
            offer(first_mw, price),
            {"mw": exact(mw - first_mw), "price": short(1.25 * price)},
        ],
        "reserve_increase": offer(0.4 * mw, 1.4 * price) | {"capacity_price": 2},
        "reserve_decrease": offer(0.4 * mw, 0.7 * price) | {"capacity_price": 1},
    }


def flexible_bid(mw: float, price: float) -> Record:
    return {
        "q_ratio": 0.3,
        "blocks": [offer(mw / 2, price), offer(mw / 2, 0.7 * price)],
        "reserve_decrease": offer(mw / 2, 1.3 * price) | {"capacity_price": 1},
    }


def battery_bid(mw: float, price: float) -> Record:
    """It starts half full."""
    return {
        "charge_mw": mw,
        "discharge_mw": mw,
        "capacity_mwh": STORE_HOURS * mw,
        "initial_mwh": STORE_HOURS * mw / 2,
        "charge_efficiency": STORE_EFFICIENCY,
        "discharge_efficiency": STORE_EFFICIENCY,
        "discharge_price": short(WEAR_SHARE * price),
    }


def sunny_day(hours: Floats, capacity_mw: float) -> Record:
    daylight = (hours % 24 - _SUNRISE) / (_SUNSET - _SUNRISE)
    output = _NOON_OUTPUT * np.where(abs(daylight - 0.5) < 0.5, np.sin(np.pi * daylight), 0)
    return {
        "capacity_mw": exact(capacity_mw),
        "forecast_mw": series(capacity_mw * output),
        "sigma_mw": series(_SOLAR_SPREAD * capacity_mw * output),
    }


def windy_day(hours: Floats, capacity_mw: float) -> Record:
    return {
        "capacity_mw": exact(capacity_mw),
        "forecast_mw": series(capacity_mw * daily(hours, _WIND_SHAPE)),
        "sigma_mw": short(_WIND_SPREAD * capacity_mw),
    }


def daily(hours: Floats, shape: Mapping[int, float]) -> Floats:
    return np.asarray(np.interp(hours, list(shape), list(shape.values()), period=24))


def offer(mw: float, price: float) -> Record:
    return {"mw": short(mw), "price": short(price)}


def series(values: Floats) -> list[float]:
    return [short(value) for value in values]


def short(value: float) -> float:
    """For a figure that is made up."""
    return float(f"{value:.4g}")


def exact(value: float) -> float:
    """For a figure from the user's file: it loses only the noise of arithmetic."""
    return float(f"{value:.10g}")
