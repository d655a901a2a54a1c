"""A period with no feasible outcome is named, with what is at fault and by how much."""

import pytest

from feedermarket.core.errors import InfeasibleError
from feedermarket.dayahead import reference
from feedermarket.dayahead.clearing import clear
from feedermarket.dayahead.engine import NoFeasibleScheduleError
from feedermarket.dayahead.options import Options
from tests.support.markets.random_cases import SEEDS, random_case, random_problem, random_scenarios
from tests.support.markets.small_markets import (
    cleared_random_cases,
    flexible_load,
    generator,
    load,
    market,
    outcomes,
    solar,
)


def shortfalls(case, scenarios=None, engine="fast"):
    with pytest.raises(InfeasibleError) as caught:
        clear(case, Options(engine=engine), scenarios=scenarios or outcomes(case.periods))
    return caught.value.shortfalls


@pytest.mark.parametrize("engine", ["fast", "reference"])
def test_every_period_that_overloads_a_line_is_named(engine):
    town = load("town", [1, 3, 1, 2.25])
    case = market(town, generator("gas", 1, 50), line={"max_mw": 1}, periods=4)
    found = shortfalls(case, engine=engine)
    assert [(item.period, item.unit) for item in found] == [(2, "MW"), (4, "MW")]
    assert [item.amount for item in found] == pytest.approx([1, 0.25])
    assert all("branch line-1" in item.requirement for item in found)
    assert found[0].start.startswith("2026-07-01T13:00")


def test_a_reactive_limit_is_missed_in_mvar():
    (found,) = shortfalls(market(load("town", 2, q_ratio=0.5), line={"max_mvar": 0.75}))
    assert "Mvar limit of branch line-1" in found.requirement
    assert (found.amount, found.unit) == (pytest.approx(0.25), "Mvar")


def test_a_voltage_limit_is_missed_in_per_unit_of_magnitude():
    (found,) = shortfalls(market(load("town", 9.5), band=(0.95, 1.05)))  # v² = 1 − 0.19 = 0.9²
    assert "lower voltage limit of bus 1" in found.requirement
    assert (found.amount, found.unit) == (pytest.approx(0.05), "pu")


def test_a_substation_outside_its_band_is_named():
    (found,) = shortfalls(market(load("town", 1), band=(0.9, 0.995)))
    assert "upper voltage limit of bus 0" in found.requirement
    assert found.amount == pytest.approx(0.005)


@pytest.mark.parametrize("engine", ["fast", "reference"])
def test_a_policy_that_asks_for_more_than_the_feeder_can_use_is_named(engine):
    case = market(load("town", 1), solar("pv"), utilization={"beta": 0.9, "epsilon": 0})
    (found,) = shortfalls(case, outcomes(pv=[1.5, 2.0]), engine)
    assert "policy" in found.requirement
    assert (found.amount, found.unit) == (pytest.approx(0.9 * 2 - 1), "MW")


def test_a_policy_that_no_reserve_can_back_is_named():
    policy = {"beta": 1, "epsilon": 0}
    case = market(flexible_load("pump", 2, 40), solar("pv"), utilization=policy)
    (found,) = shortfalls(case, outcomes(pv=[0.25, 1.0]))
    assert "policy" in found.requirement
    assert found.amount == pytest.approx(0.75)


def test_the_policy_is_not_blamed_for_an_overloaded_line():
    policy = {"beta": 0.5, "epsilon": 0}
    case = market(load("town", 3), solar("pv"), line={"max_mw": 1}, utilization=policy)
    (found,) = shortfalls(case, outcomes(pv=[0.5, 1.5]))
    assert "branch line-1" in found.requirement
    assert found.amount == pytest.approx(0.5)


def test_a_sampled_day_names_its_infeasible_period_too():
    case = market(load("town", [1, 3]), line={"max_mw": 2}, periods=2)
    with pytest.raises(InfeasibleError, match=r"period 2 .*line-1 is missed by 1 MW"):
        clear(case, Options(samples=5, iterations=1, validation_samples=10))


def test_random_cases_are_refused_only_where_the_reference_model_has_no_solution():
    feasible = {case.name for case, _, _ in cleared_random_cases()}
    refused = [seed for seed in SEEDS if random_case(seed).name not in feasible]
    assert refused
    for seed in refused:
        with pytest.raises(NoFeasibleScheduleError):
            reference.solve(random_problem(seed))
        case = random_case(seed)
        found = shortfalls(case, random_scenarios(case, seed))
        assert found
        assert all(item.period == 1 and item.amount > 0 for item in found)
