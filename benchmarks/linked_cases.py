"""Days with stores, made from the examples. The stores are synthetic."""

import numpy as np

from feedermarket import Case, load_example


def with_batteries(count, total_mw=1.0):
    """`day123` with two-hour batteries at its loads' buses. Half of each is offered as reserve."""
    data = load_example("day123").model_dump(exclude_none=True)
    buses = [unit["bus"] for unit in data["resources"] if unit["kind"] == "fixed_load"]
    price, rng = float(np.mean(data["wholesale_price"])), np.random.default_rng(0)
    batteries = []
    for number, share in enumerate(rng.dirichlet(np.full(count, 10))):
        mw = share * total_mw
        battery = {
            "id": f"battery-{number}",
            "participant": "storeco",
            "kind": "storage",
            "bus": buses[rng.integers(len(buses))],
            "charge_mw": mw,
            "discharge_mw": mw,
            "capacity_mwh": 2 * mw,
            "initial_mwh": mw,
            "charge_efficiency": 0.95,
            "discharge_efficiency": 0.95,
            "discharge_price": rng.uniform(2, 6),
            "reserve_increase": {"mw": mw / 2, "price": price * rng.uniform(1.1, 1.3)},
            "reserve_decrease": {"mw": mw / 2, "price": price * rng.uniform(0.6, 0.8)},
        }
        batteries.append(battery)
    return Case.parse(data | {"resources": [*data["resources"], *batteries]})


def in_quarter_hours(case):
    """The same day in four times the periods, with each series interpolated between its hours."""
    hours, quarters = np.arange(case.periods), (np.arange(4 * case.periods) - 1.5) / 4

    def refined(value):
        if isinstance(value, dict):
            return {key: refined(item) for key, item in value.items()}
        if isinstance(value, tuple) and value and isinstance(value[0], float):
            return np.interp(quarters, hours, value).tolist()
        return [refined(item) for item in value] if isinstance(value, tuple) else value

    data = refined(case.model_dump(exclude_none=True))
    return Case.parse(data | {"periods": 4 * case.periods, "period_minutes": 15})
