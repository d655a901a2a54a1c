"""Balanced feeders with loops, several sources, true ratings and controls."""

from collections import Counter
from contextlib import suppress
from functools import cache

import numpy as np
import pytest
from pytest import approx

from feedermarket import Case, InfeasibleError, InputError, Options, check_feeder, clear, settle
from tests.support.markets.ac import with_ac
from tests.support.markets.random_cases import random_case, random_scenarios
from tests.support.markets.real_networks import BusFlow, meshed_case
from tests.support.markets.small_markets import (
    flexible_load,
    generator,
    load,
    market,
    outcomes,
    solar,
)


@cache
def cleared(model, seeds):
    found = []
    for seed in range(seeds):
        case = meshed_case(seed, model)
        with suppress(InfeasibleError):
            found.append(
                (case, scenarios := random_scenarios(case, seed), clear(case, scenarios=scenarios))
            )
    return found


def altered(case, **feeder):
    return Case.parse(case.model_dump() | {"feeder": case.feeder.model_dump() | feeder})


def test_random_schedules_hold_on_the_admittance_matrix():
    binding = Counter()
    for case, _, result in cleared("ac", 40):
        [period] = result.periods
        (flow := BusFlow(case, period)).assert_holds(period)
        assert period.source_mw == approx(flow.source_mw if case.feeder.sources else {}, abs=1e-7)
        assert (period.ac_check.schedule.highest_loading or 0) == approx(flow.loading, abs=1e-6)
        binding.update(limit.kind.partition("_")[2] for limit in period.binding_limits)
    assert min(binding[kind] for kind in ("mva", "amps", "max")) >= 2


@pytest.mark.parametrize(("model", "seeds", "within"), [("linear", 8, 1e-7), ("ac", 8, 1e-3)])
def test_the_engines_agree(model, seeds, within):
    for case, scenarios, result in cleared(model, seeds):
        other = clear(case, Options(engine="reference"), scenarios=scenarios)
        assert other.expected_cost == approx(result.expected_cost, rel=within, abs=within)


@pytest.mark.parametrize("seed", [1, 3, 5, 7])
def test_a_tree_gives_the_same_on_either_model(seed):
    tree = with_ac(random_case(seed, reversed_branches=True))
    scenarios, nodal = random_scenarios(tree, seed), altered(tree, sources=[{"bus": "0"}])
    assert tree.feeder.is_plain
    assert not nodal.feeder.is_plain
    [one], [other] = (clear(case, scenarios=scenarios).periods for case in (tree, nodal))
    assert other.expected_cost == approx(one.expected_cost, rel=1e-4)
    assert other.dlmp == approx(one.dlmp, rel=5e-3)
    assert other.voltage_pu == approx(one.voltage_pu, abs=1e-5)
    assert {k: f.mw for k, f in other.flows.items()} == approx(
        {k: f.mw for k, f in one.flows.items()}, abs=2e-3
    )


@pytest.mark.parametrize("model", ["linear", "ac"])
@pytest.mark.parametrize("q_ratio", [0, 0.75, -0.4, 3])
@pytest.mark.parametrize("rating", [{"max_mva": 1}, {"max_amps": 1000 / 3**0.5 / 12.47}])
def test_a_rating_is_used_in_full_at_any_power_factor(model, q_ratio, rating):
    line = {"r_pu": 1e-5, "x_pu": 1e-5, **rating}
    case = market(flexible_load("mill", 2, 80, q_ratio=q_ratio), line=line, network_model=model)
    [period] = clear(case, scenarios=outcomes()).periods
    mva = period.awards["mill"].energy_mw * np.hypot(1, q_ratio)
    assert 0.998 <= mva <= 1.0005
    assert period.ac_check.schedule.highest_loading == approx(mva, abs=1e-4)
    assert period.dlmp["1"] + q_ratio * period.reactive_price["1"] == approx(80, rel=3e-3)
    worth = sum(limit.shadow_price for limit in period.binding_limits) * (
        1 if model == "linear" else sum(rating.values())
    )
    assert worth == approx(50 / np.hypot(1, q_ratio), rel=5e-3)


def test_a_rating_holds_in_scenarios_that_reverse_the_flow():
    sale = {"export_limit_mw": 5, "balancing_sale": {"mw": 9, "price": 20}}
    trade = sale | {"balancing_purchase": {"mw": 9, "price": 40}, "network_model": "ac"}
    case = market(load("town", 0.7, q_ratio=0.8), solar("pv"), line={"max_mva": 1}, **trade)
    report = clear(case, scenarios=outcomes(pv=[0, 0.1, 0.2, 2.5])).ac_check.scenarios
    assert report.highest_loading == approx(1, abs=0.01)


def test_two_sources_share_the_purchase_by_impedance():
    case = altered(market(load("town", 0.3), buses=4, network_model="ac"), sources=[{"bus": "3"}])
    [period] = clear(case, scenarios=outcomes()).periods
    assert period.source_mw == approx({"0": 0.2, "3": 0.1}, rel=5e-3)
    assert sum(period.source_mw.values()) == approx(period.import_mw, abs=1e-5)
    assert (period.dlmp["0"], period.dlmp["3"]) == approx((30, 30))


def test_the_linear_model_refuses_what_is_no_tree():
    with pytest.raises(
        InputError, match="further source, at bus '1', which needs `network_model: ac`"
    ):
        altered(market(), sources=[{"bus": "1"}])


def regulated(*resources, target_pu=1.0, **fields):
    relay = {"sensor": {"bus": "2"}, "target_pu": target_pu, "band_pu": 0.01}
    case = market(*resources, buses=4, band=(0.9, 1.05), **{"network_model": "ac", **fields})
    return altered(case, regulators=[{"id": "line-2", **relay}])


@pytest.mark.parametrize("model", ["linear", "ac"])
def test_a_regulator_takes_its_position_in_each_period(model):
    case = regulated(
        load("town", [0.1, 1, 2], bus="3", q_ratio=0.3), periods=3, network_model=model
    )
    periods = clear(case, scenarios=outcomes(3)).periods
    taps = [period.taps["line-2"] for period in periods]
    assert 1 == taps[0] < taps[1] < taps[2]
    assert [BusFlow(case, period).voltage_pu["2"] for period in periods] == approx(
        [1] * 3, abs=0.005
    )


def test_a_relay_is_never_followed_past_its_own_buss_limit():
    case = regulated(load("town", 1, bus="3"), target_pu=1.08)
    result = clear(case, scenarios=outcomes())
    assert 1.043 < result.periods[0].voltage_pu["2"] <= 1.05
    assert result.ac_check.schedule_with_relays.highest_voltage_pu > 1.07
    assert "hold the published taps" in result.warnings[0]


def test_a_relay_is_overruled_where_no_schedule_could_keep_a_limit():
    case = regulated(load("town", 1.5, bus="3", q_ratio=0.5), target_pu=0.915)
    result = clear(case, scenarios=outcomes())
    BusFlow(case, result.periods[0]).assert_holds(result.periods[0])
    assert "lower voltage limit of bus 3" in result.warnings[0]


def test_within_its_band_a_regulator_stands_where_the_limits_cost_least():
    case = regulated(generator("sun", 3, 0, bus="3"), target_pu=1.04, export_limit_mw=9)
    wide = altered(case, regulators=[case.feeder.regulators[0].model_dump() | {"band_pu": 0.03}])
    [tight], [period] = (clear(own, scenarios=outcomes()).periods for own in (case, wide))
    assert 1.025 <= period.voltage_pu["2"] < 1.035 <= tight.voltage_pu["2"]
    assert period.awards["sun"].energy_mw > tight.awards["sun"].energy_mw + 0.1
    assert not period.ac_check.schedule_with_relays.trouble


def test_settlement_moves_a_regulator_before_it_sheds():
    trade = {"balancing_purchase": {"mw": 9, "price": 40}}
    case = regulated(load("town", 0.2, bus="3", q_ratio=0.3), **trade)
    result = clear(case, scenarios=outcomes())
    [as_bid], [heavy] = (settle(case, result, outcomes(town=[mw])).periods for mw in (0.2, 2.2))
    assert as_bid.taps == result.periods[0].taps
    assert heavy.taps["line-2"] > as_bid.taps["line-2"]
    assert heavy.deliveries["town"].shed_mw == 0
    assert not heavy.ac_check.trouble


def test_the_power_flow_finds_the_high_root_up_to_the_edge_of_collapse():
    """Behind a reactance x, a load of P has v² = ½ + √(¼ − P²x²), up to P = 1 / 2x."""
    for share in 0.9, 0.999, 1.001:
        buses = [bus.model_dump() | {"nominal_mw": 5 * share} for bus in market().feeder.buses]
        case = market(line={"r_pu": 0, "x_pu": 0.1, "max_mva": 99})
        report = check_feeder(altered(case, buses=buses).feeder)
        root = approx((0.5 + (0.25 - share**2 / 4) ** 0.5) ** 0.5, abs=1e-6) if share < 1 else None
        assert report.lowest_voltage_pu == root


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"regulators": [{"id": "x"}]}, "there is no branch or element 'x'"),
        ({"regulators": [{"id": "line-1", "tap": 1.2}]}, "1.2 is not between min_tap and max_tap"),
        ({"regulators": [{"id": "line-1", "terminal": 3}]}, "line-1 has only 2"),
        ({"regulators": [{"id": "line-1", "sensor": {"bus": 7}}]}, "unknown bus '7'"),
        ({"regulators": [{"id": "line-1", "x_ohm": 2}]}, "is needed for line-drop compensation"),
        (
            {"capacitors": [{"id": "c", "bus": 1, "on_at": 1.1, "off_at": 1}]},
            "must be below off_at",
        ),
        ({"regulators": [{"id": "line-1", "target_pu": 122}]}, "target_pu: must be less than"),
        ({"regulators": [{"id": "line-1", "sensor": {"bus": 0}}]}, "a source holds the voltage"),
        ({"capacitors": [{"id": "c", "on_at": 118, "off_at": 124}]}, "a voltage is in pu"),
        ({"sources": [{"bus": 1}, {"bus": 1}]}, "bus '1' has a source already"),
        ({"sources": [{"bus": 0, "voltage_pu": 1.1}]}, "is substation_voltage_pu"),
        ({"loads": [{"bus": 1, "mw": 1}]}, "need buses with phases"),
    ],
)
def test_faulty_equipment_is_named(parts, message):
    with pytest.raises(InputError, match=message):
        altered(market(network_model="ac"), **parts)
