"""Seeded random linked days, against the reference model and against their owners' own sums."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest
from pytest import approx

from feedermarket import Case, InfeasibleError, Options, clear, load_example
from feedermarket.dayahead import fast, reference
from feedermarket.dayahead.engine import NoFeasibleScheduleError
from tests.support.markets.ac import Sweep
from tests.support.markets.linked import (
    DAY_SEEDS,
    assert_links_can_be_followed,
    awarded,
    cleared_random_days,
    day_task,
    mixed_integer_optimum,
    store_profits,
)
from tests.support.markets.random_cases import random_day, random_scenarios


def optimum(engine, case, scenarios):
    """That in which a store may do both, which is unique."""
    try:
        return engine(day_task(case, scenarios).problem()).solve().cost
    except NoFeasibleScheduleError:
        return np.inf


@cache
def convex_days():
    """Those on which no store needed its direction fixed."""
    return [
        (case, scenarios, result)
        for case, scenarios, result in cleared_random_days()
        if result.expected_cost == approx(optimum(fast.FastSolver, case, scenarios), abs=1e-7)
    ]


def stores(case):
    return [unit for unit in case.resources if unit.kind == "storage"]


@pytest.mark.parametrize("seed", DAY_SEEDS)
def test_engines_agree(seed):
    case = random_day(seed)
    scenarios = random_scenarios(case, seed, samples=5)
    expected = optimum(reference.engine("highs"), case, scenarios)
    for decomposition in "partitions", "cuts":
        engine = partial(fast.FastSolver, decomposition=decomposition)
        assert optimum(engine, case, scenarios) == approx(expected, abs=1e-6)


def test_engines_publish_one_cost():
    for case, scenarios, result in cleared_random_days(14):
        other = clear(case, Options(engine="reference"), scenarios=scenarios)
        assert other.expected_cost == approx(result.expected_cost, abs=1e-6)
        assert_links_can_be_followed(case, other)


def test_fixing_directions_comes_near_the_mixed_integer_optimum():
    burning = 0
    for case, scenarios, result in cleared_random_days():
        if result.expected_cost > optimum(fast.FastSolver, case, scenarios) + 1e-6:
            burning += 1
            best = mixed_integer_optimum(case, scenarios)
            assert best - 1e-6 <= result.expected_cost <= best + 5e-4 * abs(best)
    assert burning >= 3


def test_cuts_tighten_the_bound_and_never_pass_the_true_optimum():
    tightened = 0
    for case, scenarios, result in cleared_random_days():
        day = day_task(case, scenarios).problem()
        loose, tight = (
            fast.FastSolver(replace(day, with_cuts=c)).solve().cost for c in (False, True)
        )
        assert loose - 1e-7 <= tight <= result.expected_cost + 1e-7
        tightened += tight > loose + 1e-6
    assert tightened >= 2


def test_every_store_and_ramp_can_follow_any_call_on_its_reserve():
    held = ramped = 0
    for case, _, result in cleared_random_days():
        assert_links_can_be_followed(case, result)
        assert sum(account.total for account in result.statements) == 0
        held += any(awarded(result, s.id, "reserve_increase_mw").any() for s in stores(case))
        ramped += len(case.linked) > len(stores(case))
    assert min(held, ramped) >= 15


def test_dlmps_lie_between_finite_differences():
    rng, step_mw = np.random.default_rng(0), 1e-4
    for case, scenarios, result in convex_days():
        t, bus = rng.integers(case.periods), rng.choice(list(result.periods[0].dlmp))
        costs = []
        for sign in -1, 1:
            # A block at a price that cannot be refused, since a fixed load could be shed.
            mw, price = step_mw * (np.arange(case.periods) == t), sign * 1e5
            probe = {"kind": "flexible_load" if sign > 0 else "generator", "bus": bus}
            probe |= {"id": "z", "participant": "z", "blocks": [{"mw": mw, "price": price}]}
            probed = Case.parse(case.model_dump() | {"resources": [*case.resources, probe]})
            costs.append(optimum(fast.FastSolver, probed, scenarios) / case.period_hours + 10)
        base = result.expected_cost / case.period_hours
        left, right = (base - costs[0]) / step_mw, (costs[1] - base) / step_mw
        assert left - 1e-2 <= result.periods[t].dlmp[bus] <= right + 1e-2


def test_a_stores_awards_are_its_best_response_to_its_prices():
    checked = 0
    for case, scenarios, result in convex_days():
        task = day_task(case, scenarios)
        problems, candidates = task.problem().periods, task.run().periods
        later = [
            candidate.scenario_prices.at_places(problem.model.limits.network)
            for problem, candidate in zip(problems, candidates, strict=True)
        ]
        for store in stores(case):
            n, ratio = list(result.periods[0].dlmp).index(store.bus), store.q_ratio
            price = [
                p.dlmp[store.bus] + ratio * p.reactive_price[store.bus] for p in result.periods
            ]
            balancing = [active[:, n] + ratio * reactive[:, n] for active, reactive in later]
            own, best = store_profits(store, case, result, np.array(price), balancing)
            assert own == approx(best, abs=1e-5)
            checked += 1
    assert checked >= 50


def test_the_value_of_stored_energy_lies_between_finite_differences():
    rng, step_mw = np.random.default_rng(1), 1e-4
    for case, scenarios, result in convex_days():
        store, t = stores(case)[0], rng.integers(case.periods)
        costs = []
        for sign in -1, 1:
            use_mw = store.use_mw + sign * step_mw * (np.arange(case.periods) == t)
            other = store.model_copy(update={"use_mw": tuple(use_mw.tolist())})
            units = tuple(other if unit is store else unit for unit in case.resources)
            costs.append(
                optimum(fast.FastSolver, case.model_copy(update={"resources": units}), scenarios)
            )
        step_mwh, base = step_mw * case.period_hours, result.expected_cost
        right = (costs[1] - base) / step_mwh
        left = -np.inf if np.isinf(costs[0]) else (base - costs[0]) / step_mwh
        assert left - 1e-2 <= result.periods[t].awards[store.id].stored_energy_value <= right + 1e-2


def test_the_order_of_the_input_decides_nothing():
    for case, scenarios, result in cleared_random_days(8):
        backward = case.model_copy(update={"resources": case.resources[::-1]})
        assert clear(backward, scenarios=scenarios) == result


def test_a_certificate_on_few_outcomes_brackets_the_mixed_integer_optimum():
    for case, scenarios, _ in cleared_random_days(14):
        case = case.model_copy(update={"imbalance_cost": 1e6})
        result = clear(case, Options(samples=10), history=scenarios)
        best, certificate = mixed_integer_optimum(case, scenarios), result.certificate
        assert certificate.lower_bound - 1e-5 <= best <= certificate.upper_bound + 1e-5
        assert result.expected_cost - best <= certificate.gap + 1e-5
        assert [period.certificate.gap for period in result.periods] == [None] * case.periods


def test_under_ac_schedules_hold_and_buy_their_losses():
    cleared = 0
    for case, scenarios, _ in cleared_random_days(16):
        case = case.model_copy(update={"network_model": "ac"})
        try:
            result = clear(case, scenarios=scenarios)
        except InfeasibleError:
            continue
        cleared += 1
        assert_links_can_be_followed(case, result)
        assert_holds_under_ac(case, result)
    assert cleared >= 12


@pytest.mark.parametrize("seed", [101, 103, 149])
def test_periods_that_tie_in_price_do_not_trade_energy_for_ever(seed):
    case = Case.parse(random_day(seed).model_dump(exclude={"network_model", "utilization"}))
    result = clear(case, Options(samples=26, replications=2, seed=seed))
    assert_holds_under_ac(case, result)
    assert result.ac_check.price_error < 0.01


def assert_holds_under_ac(case, result):
    index = {bus.id: n for n, bus in enumerate(case.feeder.buses)}
    mva = np.zeros((len(index), case.periods), dtype=complex)
    for unit in case.resources:
        sold_mw = np.array([unit.sold_mw(period.awards[unit.id]) for period in result.periods])
        mva[index[unit.bus]] += sold_mw * (1 + 1j * unit.q_ratio)
    sweep = Sweep(case.feeder, mva)
    low, high = np.array([(bus.v_min_pu, bus.v_max_pu) for bus in case.feeder.buses]).T[..., None]
    assert np.maximum(low - sweep.voltage_pu, sweep.voltage_pu - high).max() <= 1e-4
    assert sweep.loading.max() <= 1.001
    bought_mw = np.array([period.position_mw for period in result.periods]) + mva.real.sum(axis=0)
    assert bought_mw == approx(sweep.losses_mw, rel=0.02, abs=1e-6)


def test_the_village_clears_under_ac_at_negative_prices():
    case = load_example("village15").model_copy(update={"network_model": "ac"})
    result = clear(case, Options(samples=20, replications=3))
    assert_links_can_be_followed(case, result)
    assert_holds_under_ac(case, result)
    assert result.certificate.relative_gap < 0.03
