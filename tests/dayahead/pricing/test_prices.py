"""Published prices are slopes of the optimal cost, and published flows follow from the awards."""

from dataclasses import replace

import numpy as np
import pytest

from feedermarket.dayahead import fast, reference
from feedermarket.dayahead.clearing import clear
from feedermarket.dayahead.engine import NoFeasibleScheduleError, SampleProblem
from feedermarket.dayahead.options import Options
from feedermarket.dayahead.resources.dispatchable import FlexibleLoad, Generator
from feedermarket.grid.limits import Limit
from tests.support.markets.linear_flow import LinearFlow
from tests.support.markets.optimality import required_mw
from tests.support.markets.small_markets import cleared_random_cases, flexible_load, generator

STEP = 1e-4
# A probe bids so that it always clears. Unlike a fixed load, it cannot be shed.
PROBE_PRICE = 1e5


def with_load(problem, bus, mw):
    """The problem with more (or less) load at a bus, and what the probe adds to its cost."""
    if mw > 0:
        probe = FlexibleLoad.parse(flexible_load("probe", mw, PROBE_PRICE, bus=bus))
    else:
        probe = Generator.parse(generator("probe", -mw, -PROBE_PRICE, bus=bus))
    case = problem.case.model_copy(update={"resources": (*problem.case.resources, probe)})
    return replace(problem, case=case), -PROBE_PRICE * abs(mw)


def with_reactive_load(problem, bus, mvar):
    feeder = problem.case.feeder
    buses = tuple(
        item.model_copy(update={"shunt_mvar": item.shunt_mvar - mvar}) if item.id == bus else item
        for item in feeder.buses
    )
    case = problem.case.model_copy(update={"feeder": feeder.model_copy(update={"buses": buses})})
    return replace(problem, case=case), 0.0


def with_requirement(problem, _, mw):
    return replace(problem, required_mw=required_mw(problem) + mw), 0.0


def fast_optimum(problem):
    return fast.FastSolver(problem.posed()).solve()


def assert_between_slopes(price, cleared, perturb, bus=None, optimum=fast_optimum):
    case, scenarios, result = cleared
    problem = SampleProblem(case.period(0), output_mw=scenarios.of(case.period(0), 0))

    def slope(step):
        perturbed, probe_cost = perturb(problem, bus, step)
        try:
            change = optimum(perturbed).cost - result.expected_cost
        except NoFeasibleScheduleError:
            change = np.inf
        return (change / case.period_hours - probe_cost) / step

    assert slope(-STEP) - 1e-2 <= price <= slope(STEP) + 1e-2, f"{case.name}, bus {bus}"


@pytest.fixture(scope="module")
def cleared_cases():
    return cleared_random_cases()


def test_dlmps_lie_between_finite_differences(cleared_cases):
    for cleared in cleared_cases:
        dlmp = cleared[2].periods[0].dlmp
        substation = dlmp[cleared[0].feeder.substation]
        bus = max(dlmp, key=lambda bus: abs(dlmp[bus] - substation))
        assert_between_slopes(dlmp[bus], cleared, with_load, bus, reference.solve)


def test_reactive_prices_lie_between_finite_differences(cleared_cases):
    for cleared in cleared_cases:
        prices = cleared[2].periods[0].reactive_price
        bus = max(reversed(prices), key=lambda bus: abs(prices[bus]))
        assert_between_slopes(prices[bus], cleared, with_reactive_load, bus)


def test_utilization_prices_lie_between_finite_differences(cleared_cases):
    for cleared in cleared_cases:
        (period,) = cleared[2].periods
        if period.required_renewable_mw > 0:
            assert_between_slopes(period.utilization_price, cleared, with_requirement)
        else:
            assert period.utilization_price == 0


def test_the_parts_add_up_and_each_comes_from_its_own_limits(cleared_cases):
    for case, _, result in cleared_cases:
        (period,), grid = result.periods, LinearFlow(case.feeder)
        priced = {Limit(b.kind, b.element): b.shadow_price for b in period.binding_limits}
        voltage, _ = grid.price_of_load({k: v for k, v in priced.items() if k.is_voltage})
        congestion, _ = grid.price_of_load({k: v for k, v in priced.items() if not k.is_voltage})
        for bus, n in grid.index.items():
            parts = period.dlmp_parts[bus]
            assert sum(parts.model_dump().values()) == pytest.approx(period.dlmp[bus], abs=1e-6)
            assert (parts.energy, parts.congestion, parts.voltage) == pytest.approx(
                (period.dlmp[case.feeder.substation], congestion[n], voltage[n]), abs=1e-5
            )


def test_the_energy_part_is_the_wholesale_price_unless_nothing_is_imported(cleared_cases):
    for case, _, result in cleared_cases:
        (period,) = result.periods
        discount = case.wholesale_price - period.dlmp[case.feeder.substation]
        assert discount >= -1e-6
        assert discount * period.import_mw == pytest.approx(0, abs=1e-5)


def test_flows_and_voltages_follow_from_the_awards_and_keep_their_limits(cleared_cases):
    for case, _, result in cleared_cases:
        (period,), grid = result.periods, LinearFlow(case.feeder)
        energy_mw = [period.awards[unit.id].energy_mw for unit in case.resources]
        mw, mvar = grid.injections(case.resources, energy_mw)
        flow_mw, flow_mvar, squared = grid.state(mw, mvar)
        flows = [period.flows[branch.id] for branch in case.feeder.branches]
        assert period.import_mw == pytest.approx(-mw.sum(), abs=1e-6)
        assert [flow.mw for flow in flows] == pytest.approx(flow_mw, abs=1e-6)
        assert [flow.mvar for flow in flows] == pytest.approx(flow_mvar, abs=1e-6)
        assert [period.voltage_pu[bus] ** 2 for bus in grid.index] == pytest.approx(squared)
        room = grid.room(mw, mvar)
        assert min(room.values()) >= -1e-6
        for limit in period.binding_limits:
            assert not limit.in_schedule or room[Limit(limit.kind, limit.element)] < 1e-6


def test_the_reference_engine_publishes_the_same_schedule(cleared_cases):
    for case, scenarios, result in cleared_cases[::2]:
        other = clear(case, Options(engine="reference"), scenarios=scenarios)
        assert other.expected_cost == pytest.approx(result.expected_cost, abs=1e-5)
        for name, award in result.periods[0].awards.items():
            assert other.periods[0].awards[name].model_dump() == pytest.approx(
                award.model_dump(), abs=1e-4
            ), f"{case.name}, {name}"
