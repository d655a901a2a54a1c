"""`network_model: ac` in the day-ahead market, under independent AC calculations."""

import contextlib

import numpy as np
import pytest

from feedermarket.core.errors import InfeasibleError, SolverError
from feedermarket.core.series import at
from feedermarket.dayahead.ac import iteration
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.clearing import clear
from feedermarket.dayahead.options import Options
from feedermarket.dayahead.settlement.metered import settle
from feedermarket.dayahead.uncertainty.scenarios import Scenarios
from feedermarket.examples import load_example
from tests.support.markets.ac import (
    Sweep,
    assert_schedule_holds,
    bus_injections,
    pandapower_optimum,
    with_ac,
)
from tests.support.markets.optimality import expected_profits
from tests.support.markets.random_cases import random_case, random_scenarios
from tests.support.markets.small_markets import (
    flexible_load,
    generator,
    load,
    market,
    outcomes,
    solar,
    statement,
    unrounded_total,
)


@pytest.fixture(scope="module")
def days():
    cleared = []
    for seed in range(30):
        case = with_ac(random_case(seed))
        scenarios = random_scenarios(case, seed)
        with contextlib.suppress(InfeasibleError):
            cleared.append((case, scenarios, clear(case, scenarios=scenarios)))
    assert len(cleared) >= 24
    return cleared


def settle_on(case, result, sites, output_mw):
    return settle(case, result, Scenarios(sites=sites, output_mw=[[output_mw]]))


def delivered(case, settlement):
    deliveries = settlement.periods[0].deliveries
    return bus_injections(case, {name: item.energy_mw for name, item in deliveries.items()})


def test_random_schedules_hold_and_publish_their_true_state(days):
    for case, _, result in days:
        [period] = result.periods
        flow = assert_schedule_holds(case, period)
        published_pu = [period.voltage_pu[bus.id] for bus in case.feeder.buses]
        assert published_pu == pytest.approx(flow.voltage_pu[:, 0], abs=1e-7)
        assert period.ac_check.schedule.losses_mw == pytest.approx(flow.losses_mw[0], abs=1e-6)
        assert result.warnings == ()
        for bus, parts in period.dlmp_parts.items():
            assert sum(vars(parts).values()) == pytest.approx(period.dlmp[bus], abs=1e-8)


def test_accounts_sum_to_zero_no_bidder_loses_and_deliveries_hold(days):
    for case, scenarios, result in days[:12]:
        settlements = [settle_on(case, result, scenarios.sites, s) for s in scenarios.output_mw[0]]
        for outcome in result, *settlements:
            assert sum(account.total for account in outcome.statements) == 0
        # Real time has a tangent of its own, so its actions are only nearly the clearing's.
        assert min(expected_profits(case, result, settlements), default=0) >= -0.02, case.name
        for settlement in settlements:
            if not settlement.periods[0].unbalanced_limits:
                Sweep(case.feeder, delivered(case, settlement)).assert_safe()


def test_every_award_without_reserve_is_its_bidders_best_at_the_published_prices(days):
    blocks = 0
    for case, _, result in days:
        [period] = result.periods
        for unit in case.resources:
            if getattr(unit, "blocks", ()) and not (unit.reserve_increase or unit.reserve_decrease):
                price = period.dlmp[unit.bus] + unit.q_ratio * period.reactive_price[unit.bus]
                left_mw = period.awards[unit.id].energy_mw
                for block in unit.blocks:
                    taken_mw = min(left_mw, at(block.mw, 0))
                    left_mw, blocks = left_mw - taken_mw, blocks + 1
                    margin = unit.sign * (price - at(block.price, 0))
                    assert margin * taken_mw >= max(margin, 0) * at(block.mw, 0) - 1e-6
    assert blocks > 10


def test_both_engines_agree(days):
    for case, scenarios, result in days[:5]:
        other = clear(case, Options(engine="reference"), scenarios=scenarios)
        assert other.expected_cost == pytest.approx(result.expected_cost, abs=1e-4)
        assert_schedule_holds(case, other.periods[0])


@pytest.mark.parametrize(("name", "hour"), [("day33", 9), ("day33", 18), ("day123", 18)])
def test_an_examples_certified_hour_holds_on_unseen_scenarios(name, hour):
    case = with_ac(load_example(name)).period(hour)
    result = clear(case, Options(samples=100, replications=3))
    assert_schedule_holds(case, result.periods[0])
    assert result.certificate.network_model == "ac"
    assert result.certificate.relative_gap < 0.005
    assert result.ac_check.scenarios.profiles == 200
    assert result.ac_check.scenarios.near_share >= 0.99


def test_an_hour_of_1197_buses_holds():
    case = with_ac(load_example("day1197")).period(22)
    [period] = clear(case).periods
    assert_schedule_holds(case, period)
    assert period.ac_check.price_error < 0.01


def _baran_wu(v_min_pu, *bidders):
    data = load_example("day33").feeder.model_dump()
    for bus in data["buses"]:
        bus["v_min_pu"] = v_min_pu
    for branch in data["branches"]:
        branch.update(max_mw=None, max_mvar=None)
    loads = [
        load(
            f"load-{b['id']}",
            b["nominal_mw"],
            bus=b["id"],
            q_ratio=b["nominal_mvar"] / b["nominal_mw"],
        )
        for b in data["buses"][1:]
    ]
    terms = market().model_dump() | {"wholesale_price": 40, "shed_cost": 5000}
    return with_ac(Case.parse(terms | {"feeder": data, "resources": [*loads, *bidders]}))


@pytest.mark.parametrize(
    ("v_min_pu", "prices", "binds"),
    [
        (0.85, (30, 70, 35), False),
        # Worth running only for the losses that they save, so each stops part of the way.
        (0.85, (42, 41.5, 41), False),
        (0.85, (41, 43, 40.5), False),
        (0.95, (60, 55, 80), True),
        (0.97, (45, 43, 41), True),
    ],
)
def test_prices_and_cost_match_an_ac_optimal_power_flow(v_min_pu, prices, binds):
    units = [
        generator(f"g{bus}", 2, p, bus=bus) for bus, p in zip((18, 33, 25), prices, strict=True)
    ]
    case = _baran_wu(v_min_pu, *units, flexible_load("mill", 0.5, 42.5, bus="14"))
    cost, dlmp, lowest_pu = pandapower_optimum(case)
    assert (lowest_pu < v_min_pu + 1e-5) == binds
    [period] = clear(case).periods
    assert period.dlmp == pytest.approx(dlmp, rel=0.005)
    assert period.expected_cost == pytest.approx(cost, rel=5e-4)
    assert_schedule_holds(case, period)


def test_losses_and_their_surplus_by_hand():
    """With no reactance, P = 1 + 0.05 P² at the substation, and a MW more takes 1 / (1 − 0.1 P)."""
    result = clear(with_ac(market(load("town", 1), line={"r_pu": 0.05, "x_pu": 0})))
    [period], purchase_mw = result.periods, (1 - 0.8**0.5) / 0.1
    price = 30 / (1 - 0.1 * purchase_mw)
    assert period.import_mw == pytest.approx(purchase_mw)
    assert vars(period.dlmp_parts["1"]) == pytest.approx(
        {"energy": 30, "loss": price - 30, "congestion": 0, "voltage": 0}
    )
    [surplus] = statement(result, "dso").notes
    assert float(surplus.amount) == pytest.approx(price - 30 * purchase_mw, abs=1e-5)
    assert unrounded_total(result, "dso") == pytest.approx(float(surplus.amount), abs=1e-5)


def test_meters_that_read_the_schedule_call_for_no_action():
    units = load("town", 3), solar("pv", 1, 0), generator("gas", 3, 50)
    case = with_ac(market(*units, band=(0.99, 1.05)))
    result = clear(case)
    [period] = settle(case, result, outcomes(pv=[1.0])).periods
    assert result.periods[0].binding_limits
    assert {item.deviation_mw for item in period.deliveries.values()} == {0}
    assert period.balancing_price == pytest.approx(result.periods[0].dlmp, rel=0.01)


def test_the_linear_model_warns_of_what_ac_prevents():
    case = load_example("day33").period(21)
    result = clear(case)
    energy_mw = {name: award.energy_mw for name, award in result.periods[0].awards.items()}
    lowest_pu = Sweep(case.feeder, bus_injections(case, energy_mw)).voltage_pu.min()
    assert (
        result.ac_check.schedule.lowest_voltage_pu == pytest.approx(lowest_pu)
        and lowest_pu < 0.9495
    )
    assert "the schedule is unsafe in period 1" in result.warnings[0]
    assert clear(with_ac(case)).warnings == ()


def test_ac_is_the_default():
    data = market(load("town", 1)).model_dump(exclude={"network_model"})
    assert Case.parse(data).network_model == "ac"


def test_a_limit_that_only_losses_break_is_named():
    case = market(load("town", 1), line={"max_mw": 1.005})
    assert clear(case).periods[0].import_mw == 1
    with pytest.raises(InfeasibleError, match=r"MW limit of branch line-1 is missed by 0\.005"):
        clear(with_ac(case))


def test_a_schedule_past_voltage_collapse_is_never_published():
    case = market(load("town", 20), band=(0.1, 1.5))
    assert "voltage collapses" in clear(case).warnings[0]
    with pytest.raises((InfeasibleError, SolverError)):
        clear(with_ac(case))


def test_an_unconverged_schedule_is_never_published(monkeypatch):
    monkeypatch.setattr(iteration, "_MOST_PASSES", 1)
    with pytest.raises(SolverError, match="no schedule held under the AC power flow"):
        clear(with_ac(load_example("day33")).period(21))


def test_scheduled_renewables_stay_pro_rata_under_a_binding_policy():
    sites = solar("near", 1, bus="1"), solar("far", 0.5, bus="3")
    case = market(
        load("town", 5, bus="2"), *sites, buses=4, utilization={"beta": 1, "epsilon": 0.3}
    )
    scenarios = outcomes(near=np.linspace(0.6, 1.4, 9), far=np.linspace(0.3, 0.7, 9))
    [period] = clear(with_ac(case), scenarios=scenarios).periods
    assert period.utilization_price > 0
    assert period.awards["near"].energy_mw == pytest.approx(2 * period.awards["far"].energy_mw)
