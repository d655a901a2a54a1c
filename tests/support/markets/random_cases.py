"""Small seeded markets that reach the model's corners, and scenarios to clear them on."""

from dataclasses import dataclass, replace

import numpy as np

from feedermarket.core.series import at
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.engine import SampleProblem
from feedermarket.dayahead.uncertainty.scenarios import Scenarios

# The seeds that the suite uses. A test checks that they cover every trait.
SEEDS = range(60)


@dataclass(frozen=True)
class Traits:
    """What a random case is like. The seed decides each one that the caller does not."""

    buses: int
    renewables: int
    period_minutes: int
    beta: float
    epsilon: float
    # From 0, where no limit is near, to 1, where the fixed load alone all but reaches them.
    congestion: float
    negative_prices: bool
    zero_import: bool
    priced_reserves: bool
    reversed_branches: bool
    at_substation: bool
    shunts: bool
    negative_q_ratio: bool
    cost_overrides: bool


def random_case(seed, **traits):
    """A case of one period, most often feasible. `traits` overrides fields of `Traits`."""
    rng = np.random.default_rng(seed)
    traits = replace(_draw_traits(rng), **traits)
    wholesale = rng.uniform(-30, -1) if traits.negative_prices else rng.uniform(20, 60)
    if traits.zero_import:
        wholesale = 300.0
    resources = _resources(rng, traits)
    return Case.parse(
        {
            "name": f"random-{seed}",
            "start": "2026-07-01T12:00:00-04:00",
            "period_minutes": traits.period_minutes,
            "periods": 1,
            "network_model": "linear",
            "feeder": _feeder(rng, traits, resources),
            "wholesale_price": wholesale,
            "shed_cost": rng.uniform(400, 1000),
            "spill_cost": rng.uniform(0, 30),
            "utilization": {"beta": traits.beta, "epsilon": traits.epsilon},
            "forecast_correlation": rng.uniform(0, 0.8),
            "resources": resources,
        }
    )


def random_scenarios(case, seed, samples=8):
    """Independent clipped normal outputs, drawn without the product's sampler."""
    rng = np.random.default_rng([seed, 1])

    def draw(period):
        mean, sigma, capacity = (
            np.array([at(unit.uncertainty[part], period) for unit in case.uncertain])
            for part in range(3)
        )
        return rng.normal(mean, sigma, (samples, len(mean))).clip(0, capacity)

    return Scenarios(
        sites=[unit.id for unit in case.uncertain],
        output_mw=[draw(period) for period in range(case.periods)],
    )


def random_problem(seed, *, samples=8, penalty=None, **traits):
    """What an engine is asked for `random_case(seed)` on `random_scenarios`."""
    case = random_case(seed, **traits).period(0)
    return SampleProblem(
        case, output_mw=random_scenarios(case, seed, samples).of(case, 0), penalty=penalty
    )


def _draw_traits(rng):
    def chance(probability):
        return bool(rng.random() < probability)

    return Traits(
        buses=int(rng.integers(2, 11)),
        renewables=int(rng.choice([0, 1, 2, 2, 3, 3, 4])),
        period_minutes=int(rng.choice([60, 60, 15, 5])),
        beta=float(rng.choice([0.0, 0.6, 0.8, 0.9, 1.0, 1.0])),
        epsilon=float(rng.choice([0.0, 0.15, 0.25, 0.5, 1.0])),
        congestion=float(rng.choice([0.0, 0.5, 0.8, 1.0, 1.0])),
        negative_prices=chance(0.25),
        zero_import=chance(0.15),
        priced_reserves=chance(0.4),
        reversed_branches=chance(0.5),
        at_substation=chance(0.4),
        shunts=chance(0.3),
        negative_q_ratio=chance(0.3),
        cost_overrides=chance(0.3),
    )


def _resources(rng, traits):
    resources = []

    def add(kind, bus=None, **fields):
        first_bus = 0 if traits.at_substation or traits.buses == 1 else 1
        resources.append(
            {
                "id": f"{kind}-{len(resources)}",
                "participant": f"owner-{len(resources)}",
                "kind": kind,
                "bus": str(rng.integers(first_bus, traits.buses) if bus is None else bus),
                "q_ratio": rng.uniform(-0.5 if traits.negative_q_ratio else 0, 0.5),
                **fields,
            }
        )

    def override(key, low, high):
        return {key: rng.uniform(low, high)} if traits.cost_overrides and rng.random() < 0.6 else {}

    for bus in range(0 if traits.at_substation else 1, traits.buses):
        add("fixed_load", bus, mw=rng.uniform(0.1, 0.6), **override("shed_cost", 60, 300))
    load_mw = sum(load["mw"] for load in resources)
    for _ in range(rng.integers(1, 4)):
        size_mw = load_mw + 1 if traits.zero_import else rng.uniform(0.3, 1.2)
        add("generator", **_offer(rng, traits, +1, size_mw))
    for _ in range(rng.integers(0, 4)):
        add("flexible_load", **_offer(rng, traits, -1, rng.uniform(0.3, 1.2)))
    for _ in range(traits.renewables):
        capacity_mw = rng.uniform(0.3, 1.3) * (load_mw + 0.1) / traits.renewables
        add(
            "renewable",
            capacity_mw=capacity_mw,
            forecast_mw=capacity_mw * rng.uniform(0.2, 0.9),
            sigma_mw=capacity_mw * rng.uniform(0.05, 0.35),
            **override("spill_cost", -5, 60),
        )
    return resources


def _offer(rng, traits, sign, size_mw):
    count = rng.integers(1, 4)
    prices = np.sort(rng.uniform(-20 if traits.negative_prices else 10, 90, count))[::sign]
    offer = {
        "blocks": [
            {"mw": size_mw * share, "price": price}
            for share, price in zip(rng.dirichlet(np.full(count, 3)), prices, strict=True)
        ]
    }
    for key, direction in (("reserve_increase", sign), ("reserve_decrease", -sign)):
        if rng.random() < 0.75:
            # Usually dearer than energy, but an offer may also invite deployment for its own sake.
            price = prices.mean() + direction * rng.uniform(-5, 30)
            offer[key] = {"mw": size_mw * rng.uniform(0.1, 0.7), "price": price}
            if traits.priced_reserves:
                offer[key]["capacity_price"] = rng.uniform(0, 8)
    return offer


def _feeder(rng, traits, resources):
    """A random tree, with limits set round the flows and voltages of the fixed load alone."""
    size, base_mva = traits.buses, float(rng.choice([1, 10, 100]))
    parent = {bus: int(rng.integers(max(0, bus - 3), bus)) for bus in range(1, size)}
    r_pu, x_pu = rng.uniform(0.0005, 0.004, (2, size)) * base_mva
    shunt_mvar = rng.uniform(-0.1, 0.3, size) * (rng.random(size) < 0.5) * traits.shunts

    mw, mvar = np.zeros(size), -shunt_mvar
    for load in resources:
        if load["kind"] == "fixed_load":
            mw[int(load["bus"])] += load["mw"]
            mvar[int(load["bus"])] += load["mw"] * load["q_ratio"]
    for bus in reversed(parent):
        mw[parent[bus]] += mw[bus]
        mvar[parent[bus]] += mvar[bus]
    source_pu = float(rng.choice([1.0, 1.02]))
    squared = np.full(size, source_pu**2)
    for bus, above in parent.items():
        squared[bus] = squared[above] - 2 * (r_pu[bus] * mw[bus] + x_pu[bus] * mvar[bus]) / base_mva

    def room():
        return 10 * (1 - traits.congestion) ** 3 + rng.uniform(-0.01, 0.25)

    swing = np.ptp(squared) + 0.001
    band = {
        "v_min_pu": np.sqrt(max(squared.min() - swing * room(), 0.25)),
        "v_max_pu": np.sqrt(squared.max() + swing * abs(room()) / 4),
    }
    branches = []
    for bus, above in parent.items():
        ends = (bus, above) if traits.reversed_branches and rng.random() < 0.5 else (above, bus)
        branch = {"id": f"line-{bus}", "from": str(ends[0]), "to": str(ends[1])}
        if rng.random() < 0.4:
            branch["max_mw"] = mw[bus] * (1 + room())
        if rng.random() < 0.25:
            branch["max_mvar"] = abs(mvar[bus]) + 0.02 + abs(room()) / 2
        branches.append({**branch, "r_pu": r_pu[bus], "x_pu": x_pu[bus]})
    return {
        "base_mva": base_mva,
        "substation": "0",
        "substation_voltage_pu": source_pu,
        "buses": [
            {"id": str(bus), "kv": 12.47, "shunt_mvar": shunt_mvar[bus], **band}
            for bus in range(size)
        ],
        "branches": branches,
    }


def random_day(seed, *, periods=None, **traits):
    """Some periods that stores and ramps link, with export, balancing trade and uncertain load."""
    rng = np.random.default_rng([seed, 2])
    periods = periods or int(rng.integers(2, 6))
    traits = {"buses": int(rng.integers(2, 6)), "zero_import": False, **traits}
    data = random_case(seed, **traits).model_dump(exclude_none=True)
    hours = data["period_minutes"] / 60

    def chance(probability):
        return rng.random() < probability

    def series(level, spread):
        return (level * rng.uniform(1 - spread, 1 + spread, periods)).tolist()

    price = data["wholesale_price"] + rng.uniform(-20, 30, periods)
    data |= {"periods": periods, "wholesale_price": price.tolist(), "load_correlation": 0.3}
    if chance(0.7):
        data["export_limit_mw"] = series(0.6, 1)
    if chance(0.4):
        data["export_price"] = (price - rng.uniform(0, 15)).tolist()
    for key, sign in ("balancing_purchase", 1), ("balancing_sale", -1):
        if chance(0.6):
            data[key] = {
                "mw": series(0.3, 1),
                "price": (price + sign * rng.uniform(1, 30)).tolist(),
            }
    for unit in data["resources"]:
        if unit["kind"] == "fixed_load":
            unit["mw"] = series(0.8 * unit["mw"], 0.25)
            unit |= {"sigma_mw": series(0.03, 1)} if chance(0.4) else {}
        elif unit["kind"] == "renewable":
            unit["forecast_mw"] = series(unit["forecast_mw"] / 2, 1)
        else:
            size_mw = sum(block["mw"] for block in unit["blocks"])
            for way in "up", "down":
                if chance(0.5):
                    unit[f"ramp_{way}_mw_per_hour"] = size_mw * rng.uniform(0.1, 0.8) / hours
            unit |= {"initial_mw": size_mw * rng.uniform(0, 1)} if chance(0.5) else {}
    buses = [bus["id"] for bus in data["feeder"]["buses"]]
    stores = [
        {"id": f"store-{n}", "participant": f"keeper-{n}", "bus": str(rng.choice(buses))}
        | _store(rng, periods, hours, price.mean())
        for n in range(rng.integers(1, 4))
    ]
    return Case.parse(data | {"resources": [*data["resources"], *stores]})


def _store(rng, periods, hours, price):
    mw = rng.uniform(0.1, 0.6)
    capacity_mwh = mw * hours * rng.uniform(0.7, 3)
    store = {
        "kind": "storage",
        "q_ratio": rng.choice([0, rng.uniform(-0.3, 0.3)]),
        "charge_mw": mw,
        "discharge_mw": mw * rng.choice([0, 0.6, 1, 1]),
        "capacity_mwh": capacity_mwh,
        "initial_mwh": capacity_mwh * rng.choice([0, 0.5, 1]),
        "charge_efficiency": rng.choice([1, 0.9, 0.8]),
        "discharge_efficiency": rng.choice([1, 0.9, 0.8]),
        "discharge_price": rng.choice([0, rng.uniform(0, 5)]),
    }
    if rng.random() < 0.3:
        # A vehicle: it is away in the second period, and must have charged for that.
        away, trip_mwh = np.arange(periods) == 1, 0.4 * min(mw * hours, capacity_mwh)
        store["use_mw"] = (away * trip_mwh / hours).tolist()
        store["min_mwh"] = (np.roll(away, -1) * trip_mwh * 1.2).tolist()
        store["final_mwh"] = 0
        for key in "charge_mw", "discharge_mw":
            store[key] = (store[key] * ~away).tolist()
    for key, sign in ("reserve_increase", 1), ("reserve_decrease", -1):
        if rng.random() < 0.6:
            store[key] = {
                "mw": mw * rng.uniform(0.2, 1.5),
                "price": price + sign * rng.uniform(-3, 20),
            }
            store[key]["capacity_price"] = rng.choice([0, 0, rng.uniform(0, 4)])
    return store
