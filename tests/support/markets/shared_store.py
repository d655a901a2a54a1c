"""A linked day whose true optimum can be computed, and how often certificates of it hold.

It is the newsvendor's market over three hours, with a store. The store's one MWh can be sold, or
held as reserve at 40 in place of the peaker's at 60, but only once in the day. With r scheduled
from the sun, d discharged and h held, an hour at the wholesale price λ costs

    20 + λ (4 − r − d) + 29 d + 40 E[(r − ξ)⁺] + 20 E[(r − h − ξ)⁺] + 5 E[(ξ − r)⁺]

subject to Σ (d + h) ≤ 1. That is smooth and convex, so SLSQP finds its optimum with no sampling.
"""

from functools import cache

import numpy as np
from scipy.optimize import minimize

from feedermarket import Case, Options, clear
from tests.support.markets.linked import awarded
from tests.support.markets.newsvendor import (
    count_claims,
    deficit_mw,
    newsvendor,
    surplus_mw,
    true_requirement_mw,
)
from tests.support.markets.small_markets import battery

PRICES, STORED_MWH, WEAR = np.array([25.0, 30.0, 35.0]), 1.0, 29.0


def shared_store(beta, epsilon):
    store = battery(
        charge_mw=0,
        discharge_efficiency=1,
        discharge_price=WEAR,
        initial_mwh=STORED_MWH,
        final_mwh=0,
        reserve_increase={"mw": 1, "price": 40},
    )
    data = newsvendor(beta, epsilon, len(PRICES)).model_dump()
    return Case.parse(data | {"wholesale_price": PRICES, "resources": [*data["resources"], store]})


def true_cost(decisions):
    sun_mw, discharge_mw, held_mw = np.reshape(decisions, (3, -1))
    ahead = 20 + PRICES * (4 - sun_mw - discharge_mw) + WEAR * discharge_mw
    balancing = [
        40 * deficit_mw(r) + 20 * deficit_mw(max(r - h, 0)) + 5 * surplus_mw(r)
        for r, h in zip(sun_mw, held_mw, strict=True)
    ]
    return ahead.sum() + sum(balancing)


@cache
def true_optimum(beta, epsilon):
    least_mw = true_requirement_mw(beta, epsilon)
    found = minimize(
        true_cost,
        np.repeat([1.3, 0.1, 0.1], 3),
        bounds=[(least_mw, 1.6)] * 3 + [(0, 1)] * 6,
        constraints={"type": "ineq", "fun": lambda x: STORED_MWH - x[3:].sum()},
        method="SLSQP",
        options={"ftol": 1e-12},
    )
    assert found.success
    assert np.isclose(found.x[3:].sum(), STORED_MWH), "the link must bind"
    return found.fun


def claims_held(beta, epsilon, runs, **options):
    """In how many seeded runs each claim of the day's certificate was true."""
    case, outcomes = shared_store(beta, epsilon), []
    for seed in range(runs):
        result = clear(case, Options(seed=seed, **options))
        sun_mw = awarded(result, "pv", "energy_mw")
        store = [awarded(result, "battery", key) for key in ("discharge_mw", "reserve_increase_mw")]
        outcomes.append((result.certificate, true_cost([sun_mw, *store]), min(sun_mw)))
    return count_claims(outcomes, true_optimum(beta, epsilon), true_requirement_mw(beta, epsilon))
