"""The AC power flow and its report, against pandapower and a plain sweep."""

import numpy as np
import pandapower as pp
import pytest

from feedermarket.examples import load_example
from feedermarket.grid.ac_check import AcCheck, check_feeder
from feedermarket.grid.ac_report import AcReport, worst_of
from tests.support.markets.ac import Sweep, pandapower_net
from tests.support.markets.random_cases import random_case
from tests.support.markets.small_markets import market


@pytest.mark.parametrize("name", ["day33", "day123"])
def test_three_power_flows_agree_at_nominal_load(name):
    feeder = load_example(name).feeder
    mva = -np.array([complex(bus.nominal_mw, bus.nominal_mvar) for bus in feeder.buses])
    net, _ = pandapower_net(feeder)
    net.load.p_mw -= mva.real
    net.load.q_mvar -= mva.imag
    pp.runpp(net, numba=False, init="flat")
    state, report = AcCheck(feeder).solve(mva.real, mva.imag), check_feeder(feeder)
    assert np.sqrt(state.states[2, :, 0]) == pytest.approx(net.res_bus.vm_pu.values, abs=1e-7)
    assert Sweep(feeder, mva).voltage_pu[:, 0] == pytest.approx(net.res_bus.vm_pu.values, abs=1e-7)
    assert report.losses_mw == pytest.approx(net.res_line.pl_mw.sum(), rel=1e-5)
    assert report.lowest_voltage_bus == feeder.buses[net.res_bus.vm_pu.argmin()].id


@pytest.mark.parametrize("seed", range(8))
def test_taps_and_switches_either_way_round_and_the_tangents_slopes(seed):
    rng, feeder = np.random.default_rng(seed), random_case(seed, reversed_branches=True).feeder
    branches = [b.model_copy(update={"tap": rng.uniform(0.95, 1.05)}) for b in feeder.branches]
    branches[0] = branches[0].model_copy(update={"r_pu": 0.0, "x_pu": 0.0} if seed % 2 else {})
    feeder = feeder.model_copy(update={"branches": tuple(branches)})
    check, size = AcCheck(feeder), len(feeder.buses)
    mva = rng.uniform(-0.2, 0.1, (size, 1)) + 1j * rng.uniform(-0.1, 0.1, (size, 1))
    mva = np.hstack([mva, mva + 1e-3 * rng.normal(size=(size, 1))])
    state, sweep = check.solve(mva.real, mva.imag), Sweep(feeder, mva)
    assert np.sqrt(state.states[2]) == pytest.approx(sweep.voltage_pu, abs=1e-7)
    assert state.losses_mw == pytest.approx(sweep.losses_mw, abs=1e-6)
    assert (check.report(state).highest_loading or 0) == pytest.approx(sweep.loading.max(), 1e-5)
    tangent = check.network.tangent_at(state.states[..., 0])
    assert tangent.state(mva.real, mva.imag) == pytest.approx(state.states, abs=2e-6)


def test_a_collapsed_profile_is_counted_and_spoils_no_other():
    check = AcCheck(market(band=(0.95, 1.05)).feeder)
    p_mw = np.array([[0, 0, 0], [-1.0, -500, -6]])
    report = check.report(check.solve(p_mw, 0 * p_mw))
    assert (report.unsolved, report.breaking_share, report.near_share) == (1, 2 / 3, 1 / 3)
    assert "lower voltage limit of bus 1" in report.worst_breach


def test_pooled_reports_name_the_largest_breach():
    check = AcCheck(market(band=(0.95, 1.05)).feeder)
    profiles = [np.array([[0, 0], loads_mw]) for loads_mw in ([-6.0, -6.0], [-1.0, -8.0])]
    often, far = (check.report(check.solve(p_mw, 0 * p_mw)) for p_mw in profiles)
    pooled = AcReport.pooled([often, far])
    assert (pooled.worst_breach, pooled.breaking_share) == (far.worst_breach, 0.75)
    assert pooled.breach_size == pytest.approx((0.95 - far.lowest_voltage_pu) / 1e-4, rel=0.1)


def test_pooled_losses_are_the_mean_over_the_profiles_that_have_a_solution():
    check = AcCheck(market().feeder)
    p_mw = np.array([[0, 0, 0], [-1.0, -500, -6]])
    parts = p_mw[:, :2], p_mw[:, 2:], p_mw
    *reports, whole = (check.report(check.solve(own, 0 * own)) for own in parts)
    assert AcReport.pooled(reports).losses_mw == pytest.approx(whole.losses_mw)


def test_a_period_with_a_collapse_is_worse_than_one_with_a_larger_breach():
    check = AcCheck(market(band=(0.95, 1.05)).feeder)
    profiles = {1: np.array([[0, 0], [-8.0, -8]]), 2: np.array([[0, 0], [-6.0, -500]])}
    reports = {period: check.report(check.solve(mw, 0 * mw)) for period, mw in profiles.items()}
    assert reports[1].breach_size > reports[2].breach_size > 0
    assert worst_of(reports)[0] == 2


def test_a_feeder_of_one_bus_has_no_losses():
    report = check_feeder(market(buses=1).feeder)
    assert (report.losses_mw, report.trouble, report.highest_loading) == (0, None, None)
