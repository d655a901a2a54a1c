"""Markets small enough to solve by hand, and ways to vary a case and read its result."""

import contextlib
from functools import cache

import numpy as np

from feedermarket.core.errors import InfeasibleError
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.clearing import clear
from feedermarket.dayahead.uncertainty.scenarios import Scenarios
from tests.support.markets.random_cases import SEEDS, random_case, random_scenarios


def market(*resources, buses=2, line=None, band=(0.5, 1.5), **fields):
    """One hour on a chain of buses 0, 1, … from the substation. `line` alters the first branch."""
    branches = [
        {"id": f"line-{n}", "from": str(n - 1), "to": str(n), "r_pu": 0.01, "x_pu": 0.02}
        for n in range(1, buses)
    ]
    if line:
        branches[0].update(line)
    feeder = {
        "base_mva": 1,
        "substation": "0",
        "substation_voltage_pu": 1,
        "buses": [
            {"id": str(n), "kv": 12.47, "v_min_pu": band[0], "v_max_pu": band[1]}
            for n in range(buses)
        ],
        "branches": branches,
    }
    defaults = {
        "start": "2026-07-01T12:00:00-04:00",
        "period_minutes": 60,
        "periods": 1,
        "network_model": "linear",
        "wholesale_price": 30,
        "shed_cost": 500,
        "spill_cost": 5,
    }
    return Case.parse({**defaults, "feeder": feeder, "resources": resources, **fields})


def _resource(kind, name, **fields):
    return {"id": name, "participant": name, "kind": kind, "bus": "1", **fields}


def load(name, mw, **fields):
    return _resource("fixed_load", name, mw=mw, **fields)


def generator(name, mw, price, **fields):
    return _resource("generator", name, blocks=[{"mw": mw, "price": price}], **fields)


def flexible_load(name, mw, price, **fields):
    return _resource("flexible_load", name, blocks=[{"mw": mw, "price": price}], **fields)


def solar(name, forecast_mw=1.0, sigma_mw=0.2, capacity_mw=2.5, **fields):
    figures = {"forecast_mw": forecast_mw, "sigma_mw": sigma_mw, "capacity_mw": capacity_mw}
    return _resource("renewable", name, **figures, **fields)


def battery(name="battery", **fields):
    """1 MW, 2 MWh and 0.9 each way. It starts empty."""
    figures = {"charge_mw": 1, "discharge_mw": 1, "capacity_mwh": 2, "initial_mwh": 0}
    efficiencies = {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}
    return _resource("storage", name, **{**figures, **efficiencies, **fields})


def backup(name="gas", **fields):
    """3 MW at 50, which moves up by 1 MW at 60 or down by 1 MW at 42."""
    up, down = {"mw": 1, "price": 60}, {"mw": 1, "price": 42}
    return generator(name, 3, 50, **{"reserve_increase": up, "reserve_decrease": down, **fields})


def outcomes(periods=1, **output_mw):
    """The same scenarios in every period, from each site's outputs. With no site, one scenario."""
    table = np.array(list(output_mw.values()), dtype=float).T if output_mw else np.zeros((1, 0))
    return Scenarios(sites=list(output_mw), output_mw=[table] * periods)


def statement(result, account):
    (found,) = (item for item in result.statements if item.account == account)
    return found


def unrounded_total(result, account):
    """An account's total before it is rounded to cents."""
    return float(sum(line.amount for line in statement(result, account).lines if line.period))


def totals(result):
    return {item.account: str(item.total) for item in result.statements}


@cache
def cleared_random_cases():
    """The case, scenarios and result of each seed that has a feasible outcome."""
    cleared = []
    for seed in SEEDS:
        case = random_case(seed)
        scenarios = random_scenarios(case, seed)
        with contextlib.suppress(InfeasibleError):
            cleared.append((case, scenarios, clear(case, scenarios=scenarios)))
    assert len(cleared) >= 0.8 * len(SEEDS)
    return cleared
