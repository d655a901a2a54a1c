"""Short days on a feeder with phases and on a meshed one."""

from feedermarket.dayahead.case import Case
from feedermarket.dayahead.options import Options
from feedermarket.examples import load_example
from tests.support.services import small_day

FEW = Options(seed=3, samples=20, replications=2, validation_samples=50)
PHASED_READINGS = {
    "farm-solar": [0.4, 0.47],
    "lane-solar": [0.17, 0.12],
    "roof-solar": [0.01, 0.02],
}


def _noon(value):
    if isinstance(value, dict):
        return {key: _noon(item) for key, item in value.items()}
    if isinstance(value, list) and len(value) == 24 and isinstance(value[0], float):
        return value[12:14]
    return list(map(_noon, value)) if isinstance(value, list) else value


def phased_day():
    """Two hours of `phases12`, at noon."""
    whole = load_example("phases12")
    part = _noon(whole.model_dump(mode="json", exclude={"feeder"}))
    return Case.parse(part | {"feeder": whole.feeder, "periods": 2})


def meshed_day():
    """`small_day` on a ring, behind a regulator whose stated tap is too low for its relay."""
    buses = [{"id": bus, "kv": 12.47, "v_min_pu": 0.9, "v_max_pu": 1.1} for bus in "s012"]
    branches = [
        {"id": one + other, "from": one, "to": other, "r_pu": 0.02, "x_pu": 0.04, "max_mva": 8}
        for one, other in ("s0", "01", "12", "20")
    ]
    regulator = {"id": "s0", "sensor": {"bus": "0"}, "target_pu": 1.02, "band_pu": 0.015}
    feeder = {"base_mva": 10, "substation": "s", "substation_voltage_pu": 1.0}
    feeder |= {"buses": buses, "branches": branches, "regulators": [regulator]}
    return Case.parse(vars(small_day()) | {"feeder": feeder, "network_model": "ac"})
