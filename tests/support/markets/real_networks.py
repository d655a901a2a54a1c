"""Seeded markets with loops, true ratings, controls or phases, and a plain power flow."""

import numpy as np

from feedermarket import Case
from feedermarket.grid.network import network_of
from tests.support.markets.ac import bus_injections
from tests.support.markets.random_cases import random_case


def meshed_case(seed, model="ac"):
    """A random case whose ratings are in MVA or A. Under `ac` it has loops too."""
    rng, case = np.random.default_rng([seed, 2]), random_case(seed, buses=4 + seed % 6)
    feeder = case.feeder.model_dump()
    buses, branches = feeder["buses"], feeder["branches"]
    for branch in branches:
        mw, mvar = branch.pop("max_mw"), branch.pop("max_mvar")
        if mw is not None:
            mva = np.hypot(mw, mvar or 0.4 * mw)
            by_current = {"max_amps": 1000 * mva / 3**0.5 / buses[0]["kv"]}
            branch |= {"max_mva": mva} if rng.random() < 0.5 else by_current
        branch["b_pu"] = rng.uniform(0, 0.02) / feeder["base_mva"]
    if model == "ac":
        for number in range(rng.integers(1, 3)):
            ends = rng.choice(len(buses), 2, replace=False)
            like = branches[rng.integers(len(branches))]
            branches = feeder["branches"] = [
                *branches,
                like | {"id": f"tie-{number}", "from": ends[0], "to": ends[1]},
            ]
        if rng.random() < 0.4:
            feeder["sources"] = [{"bus": buses[-1]["id"], "angle_deg": rng.uniform(-0.1, 0.1)}]
    if rng.random() < 0.6:
        branch, band = (
            branches[rng.integers(len(buses) - 1)],
            (buses[0]["v_min_pu"], buses[0]["v_max_pu"]),
        )
        far = max(branch["from"], branch["to"], key=int)
        if far in (source["bus"] for source in feeder.get("sources", ())):
            del feeder["sources"]  # No relay may sense a voltage that a source holds.
        relay = {
            "sensor": {"bus": far},
            "target_pu": np.mean(band),
            "band_pu": 0.003,
            "tap_step": 0.001,
        }
        feeder["regulators"] = [
            {"id": branch["id"], "terminal": rng.choice([1, 2]).item(), **relay}
        ]
        own = {
            "bus": (bus := str(rng.integers(1, len(buses)))),
            "mvar": 0.1,
            "sensor": {"bus": bus},
        }
        feeder["capacitors"] = [{"id": "bank", **own, "on_at": band[0], "off_at": np.mean(band)}]
    trade = (
        {"export_limit_mw": 1, "balancing_purchase": {"mw": 1, "price": 320}} if seed % 2 else {}
    )
    return Case.parse(case.model_dump() | {"feeder": feeder, "network_model": model, **trade})


def case_by_phase(feeder, seed, periods=1, **fields):
    """The feeder's own loads, and bidders of every kind on random phases, sized to their buses."""
    rng, places = np.random.default_rng(seed), network_of(feeder).places.all
    share = rng.uniform(0.3, 0.7)
    resources = [
        {"kind": "fixed_load", "mw": share * load.mw, "q_ratio": load.mvar / load.mw}
        | {"bus": load.bus, "phases": load.phases, "connection": load.connection}
        for load in feeder.loads
        if load.mw > 0
    ]
    kv = {bus.id: bus.kv for bus in feeder.buses}
    for number in range(9 + (periods > 1)):
        place, price = places[rng.integers(len(places))], rng.uniform(10, 70)
        mw = rng.uniform(0.3, 1) * (kv[place.bus] / 12 if kv[place.bus] > 0.3 else 0.02)
        up, down = ({"mw": mw / 2, "price": price + step} for step in (15, -15))
        blocks = {"blocks": [{"mw": mw, "price": price}], "q_ratio": rng.uniform(0, 0.4)}
        terms = [
            {"kind": "renewable", "capacity_mw": 1.5 * mw, "forecast_mw": mw, "sigma_mw": 0.2 * mw},
            {"kind": "generator", **blocks, "reserve_increase": up, "reserve_decrease": down},
            {"kind": "flexible_load", **blocks, "reserve_increase": down, "reserve_decrease": up},
        ][number % 3]
        if number == 9:
            terms = {"kind": "storage", "charge_mw": mw, "discharge_mw": mw, "capacity_mwh": mw}
            terms |= {"initial_mwh": 0, "charge_efficiency": 0.9}
        resources.append(place._asdict() | terms)
    price = rng.uniform(20, 60, periods)
    return Case.parse(
        {
            "start": "2026-07-01T12:00:00-04:00",
            "period_minutes": 60,
            "periods": periods,
            "network_model": "three_phase",
            "feeder": feeder,
            "voltage_limits": {"min_pu": 0.95, "max_pu": 1.05},
            "wholesale_price": price,
            "export_limit_mw": 5,
            "balancing_purchase": {"mw": 5, "price": price + 30},
            "balancing_sale": {"mw": 5, "price": price - 18},
            "shed_cost": 1000,
            "spill_cost": 5,
            "resources": [{"id": n, "participant": n, **own} for n, own in enumerate(resources)],
            **fields,
        }
    )


class BusFlow:
    """A balanced feeder's power flow on its dense admittance matrix, at a period's awards."""

    def __init__(self, case, period):
        feeder, base = case.feeder, case.feeder.base_mva
        index = {bus.id: n for n, bus in enumerate(feeder.buses)}
        y, ends = np.zeros((len(index), len(index)), dtype=complex), []
        for branch in feeder.branches:
            ratios = np.array([1 / branch.tap, 1])
            for regulator in (own for own in feeder.regulators if own.id == branch.id):
                ratios[regulator.terminal - 1] *= regulator.tap / period.taps[regulator.id]
            series, half = base / complex(branch.r_pu, branch.x_pu), 0.5j * branch.b_pu * base
            own = np.array([[series + half, -series], [-series, series + half]]) * np.outer(
                ratios, ratios
            )
            ends.append((branch, [index[branch.from_bus], index[branch.to_bus]], own))
            y[np.ix_(ends[-1][1], ends[-1][1])] += own
        for capacitor in feeder.capacitors:
            y[index[capacitor.bus], index[capacitor.bus]] += (
                1j * capacitor.mvar * period.capacitors[capacitor.id]
            )
        mva = bus_injections(case, {name: award.energy_mw for name, award in period.awards.items()})
        mva += [1j * bus.shunt_mvar for bus in feeder.buses]
        voltage = np.full(len(index), complex(feeder.substation_voltage_pu))
        held = [index[source.bus] for source in feeder.all_sources]
        voltage[held] *= np.exp(
            1j * np.radians([source.angle_deg for source in feeder.all_sources])
        )
        free = np.setdiff1d(np.arange(len(index)), held)
        for _ in range(100):
            current = np.conj(mva / voltage)[free] - y[np.ix_(free, held)] @ voltage[held]
            voltage[free] = np.linalg.solve(y[np.ix_(free, free)], current)
        taken_mw = (voltage * np.conj(y @ voltage) - mva).real
        self.voltage_pu = dict(zip(index, np.abs(voltage), strict=True))
        self.source_mw = {source.bus: taken_mw[index[source.bus]] for source in feeder.all_sources}
        self.losses_mw, self.loading = taken_mw.sum() + mva.real.sum(), 0
        for branch, buses, own in ends:
            current = np.abs(own @ voltage[buses])
            if branch.max_mva:
                self.loading = max(self.loading, *current * np.abs(voltage[buses]) / branch.max_mva)
            if branch.max_amps:
                amps = 1000 * current / 3**0.5 / feeder.buses[buses[0]].kv
                self.loading = max(self.loading, *amps / branch.max_amps)
        self.outside_pu = max(
            max(bus.v_min_pu - pu, pu - bus.v_max_pu)
            for bus, pu in zip(feeder.buses, np.abs(voltage), strict=True)
        )

    def assert_holds(self, period):
        assert self.outside_pu <= 1e-4
        assert self.loading <= 1.001
        assert (
            abs(sum(self.source_mw.values()) - period.position_mw) <= 0.02 * self.losses_mw + 1e-7
        )
        np.testing.assert_allclose(
            [period.voltage_pu[bus] for bus in self.voltage_pu],
            list(self.voltage_pu.values()),
            atol=1e-7,
        )
