"""The three-bus feeder of the manual's market day, with its resources and terms."""

from datetime import datetime

from feedermarket import Feeder, FixedLoad, Generator, Renewable
from feedermarket.client import Calendar, Forecast, MarketTerms, Participant, Registration
from tests.support.markets.small_markets import backup, load, solar

FEEDER = Feeder.parse(
    {
        "base_mva": 10,
        "substation": 1,
        "substation_voltage_pu": 1,
        "buses": [{"id": n, "kv": 12.47, "v_min_pu": 0.95, "v_max_pu": 1.05} for n in (1, 2, 3)],
        "branches": [
            {"id": "1-2", "from": 1, "to": 2, "r_pu": 0.01, "x_pu": 0.01, "max_mw": 5},
            {"id": "2-3", "from": 2, "to": 3, "r_pu": 0.01, "x_pu": 0.01, "max_mw": 2},
        ],
    }
)
RESOURCES = [
    Registration(id=name, participant=owner, bus=bus, kind=kind, capacity_mw=mw)
    for name, owner, bus, kind, mw in [
        ("turbine", "hillside", 3, "generator", 3),
        ("roof", "hillside", 3, "renewable", 1),
        ("town", "retailer", 2, "fixed_load", 8),
        ("farm", "grower", 3, "fixed_load", 4),
    ]
]
START = "2099-07-19T12:00:00-04:00"
RULES = {"network_model": "linear", "shed_cost": 500, "spill_cost": 10}
ROOF = Renewable.parse(solar("roof", 0.5, 0.1, 1, participant="hillside", bus=3))


def town(mw=3.0, **fields):
    return FixedLoad.parse(load("town", mw, **{"participant": "retailer", "bus": 2} | fields))


def farm(mw=0.2, **fields):
    return FixedLoad.parse(load("farm", mw, **{"participant": "grower", "bus": 3} | fields))


def turbine(mw=1.0, price=50, **fields):
    blocks = [{"mw": mw, "price": price}]
    return Generator.parse(
        backup("turbine", **{"participant": "hillside", "bus": 3} | fields) | {"blocks": blocks}
    )


def forecast(mw=0.5, sigma_mw=0.1):
    return Forecast(sites=[{"id": "roof", "forecast_mw": mw, "sigma_mw": sigma_mw}])


def set_up(client, feeder_id):
    client.put_feeder(feeder_id, FEEDER)
    client.register_participants(
        Participant(id=owner) for owner in ("hillside", "retailer", "grower")
    )
    client.register_resources(feeder_id, RESOURCES)


def terms(market_id, feeder_id, day_ahead=None, **fields):
    """Two hours."""
    day = {"start": START, "period_minutes": 60, "periods": 2, **RULES, **(day_ahead or {})}
    return MarketTerms(id=market_id, feeder_id=feeder_id, day_ahead=day, **fields)


def calendar(feeder_id, first_day, **fields):
    """In Berlin, with its gate at 11:00, and quick to clear."""
    defaults = {"timezone": "Europe/Berlin", "gate_time": "11:00", "day_ahead": RULES}
    defaults |= {"options": {"samples": 4, "replications": 2, "validation_samples": 10}}
    return Calendar.parse({"feeder_id": feeder_id, "first_day": first_day} | defaults | fields)


class Clock:
    """The file that services in a rehearsal take their time from."""

    def __init__(self, path, time):
        self.path = path
        self.set(time)

    def set(self, time):
        self.time = datetime.fromisoformat(time) if isinstance(time, str) else time
        drop(self.path, self.time.isoformat())


def drop(path, text):
    """As a file should be delivered: whole or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    (draft := path.with_name(f".{path.name}")).write_text(text)
    draft.replace(path)


def table(**columns):
    rows = enumerate(zip(*columns.values(), strict=True), 1)
    return "\n".join(
        [",".join(["period", *columns]), *(",".join(map(str, (n, *row))) for n, row in rows)]
    )
