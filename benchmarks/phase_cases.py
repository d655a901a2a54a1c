"""A synthetic day on any feeder with phases, which has each of its loads where it is."""

import numpy as np

from feedermarket import Case, load_example
from feedermarket.core.series import over


def busy_day(feeder, bidders=300, load_share=0.55, periods=range(24), seed=0):
    """A third of the bidders each are solar, generators and flexible loads, on single phases.

    Half stand at customers' meters and half on the primary. The day's shapes are `phases12`'s.
    """
    rng, shapes = np.random.default_rng(seed), load_example("phases12")
    periods, first_load, first_site = list(periods), shapes.resources[0], shapes.renewables[0]
    price = over(shapes.wholesale_price, 24)[periods]
    demand = (over(first_load.mw, 24) / max(first_load.mw))[periods]
    sun = (over(first_site.forecast_mw, 24) / first_site.capacity_mw)[periods]
    resources = [
        {"id": f"load-{n}", "participant": "utility", "kind": "fixed_load"}
        | {"bus": load.bus, "phases": load.phases, "connection": load.connection}
        | {"mw": load_share * load.mw * demand, "q_ratio": load.mvar / load.mw}
        for n, load in enumerate(feeder.loads)
        if load.mw > 0
    ]
    peak_mw, primary_kv = (
        sum(load.mw for load in feeder.loads),
        np.median([b.kv for b in feeder.buses if b.kv > 1]),
    )
    primary = [bus for bus in feeder.buses if bus.kv == primary_kv and not bus.floating]
    for n in range(bidders):
        if n % 2:
            bus = primary[rng.integers(len(primary))]
            where = {"bus": bus.id, "phases": rng.choice(list(bus.phases))}
            mw = rng.uniform(0.5, 1.5) * 4 * peak_mw / bidders
        else:
            load = feeder.loads[rng.integers(len(feeder.loads))]
            where = {"bus": load.bus, "phases": load.phases, "connection": load.connection}
            mw = rng.uniform(0.5, 1.5) * 0.004
        offer = rng.uniform(25, 90)
        up, down = ({"mw": mw / 2, "price": offer + step} for step in (10, -10))
        terms = (
            {
                "kind": "renewable",
                "capacity_mw": mw,
                "forecast_mw": mw * sun,
                "sigma_mw": 0.15 * mw * sun,
            },
            {"kind": "generator", "blocks": [{"mw": mw / 2, "price": offer}]}
            | {"reserve_increase": up, "reserve_decrease": down},
            {"kind": "flexible_load", "blocks": [{"mw": mw / 2, "price": offer}], "q_ratio": 0.25}
            | {"reserve_increase": down, "reserve_decrease": up},
        )[n % 3]
        resources.append({"id": f"bidder-{n}", "participant": f"firm-{n % 20}", **where, **terms})
    return Case.parse(
        {
            "start": shapes.period_start(periods[0]),
            "period_minutes": 60,
            "periods": len(periods),
            "network_model": "three_phase",
            "feeder": feeder,
            "voltage_limits": {"min_pu": 0.95, "max_pu": 1.06},
            "wholesale_price": price,
            "export_limit_mw": peak_mw,
            "balancing_purchase": {"mw": peak_mw, "price": 1.25 * price + 15},
            "balancing_sale": {"mw": peak_mw, "price": 0.75 * price - 10},
            "shed_cost": 1000,
            "spill_cost": 5,
            "forecast_correlation": 0.65,
            "resources": resources,
        }
    )
