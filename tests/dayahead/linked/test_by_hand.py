"""Stores, ramps and export in markets that can be worked out on paper."""

import pytest
from pytest import approx

from feedermarket import (
    InfeasibleError,
    InputError,
    Options,
    clear,
    demand_curves,
    load_example,
    sample_problem,
)
from feedermarket.dayahead import reference
from tests.support.markets.linked import awarded
from tests.support.markets.small_markets import (
    battery,
    flexible_load,
    generator,
    load,
    market,
    outcomes,
    solar,
    totals,
)

each_engine = pytest.mark.parametrize("engine", ["fast", "reference"])


def day(*resources, prices, **fields):
    terms = {"periods": len(prices), "wholesale_price": prices, "export_limit_mw": 10}
    return market(*resources, **{**terms, **fields})


def refusal(error, function, *arguments, **keywords):
    with pytest.raises(error) as raised:
        function(*arguments, **keywords)
    return str(raised.value)


@each_engine
def test_a_full_battery_does_not_burn_energy_at_a_negative_price(engine):
    result = clear(day(battery(initial_mwh=2), prices=[-50]), Options(engine=engine))
    award = result.periods[0].awards["battery"]
    assert (result.expected_cost, award.charge_mw, award.discharge_mw) == approx((0, 0, 0))
    assert result.certificate.gap == approx(0, abs=1e-9)


@each_engine
@pytest.mark.parametrize(("minutes", "cost"), [(60, -44.8), (15, -11.2)])
def test_an_empty_battery_buys_low_and_sells_high(engine, minutes, cost):
    result = clear(day(battery(), prices=[20, 80], period_minutes=minutes), Options(engine=engine))
    assert result.expected_cost == approx(cost)
    assert result.certificate.gap == approx(0, abs=1e-9)
    assert awarded(result, "battery", "charge_mw") == approx([1, 0])
    assert awarded(result, "battery", "discharge_mw") == approx([0, 0.81])
    assert awarded(result, "battery", "stored_mwh") == approx([0.9 * minutes / 60, 0])
    # One more MWh in it would be sold in the second period.
    assert awarded(result, "battery", "stored_energy_value") == approx([72, 72])
    assert [(p.import_mw, p.export_mw) for p in result.periods] == [(1, 0), (0, 0.81)]
    assert totals(result) == {"battery": f"{-cost:.2f}", "wholesale": f"{cost:.2f}", "dso": "0.00"}


@each_engine
@pytest.mark.parametrize(("minutes", "output_mw"), [(120, [2, 4]), (30, [0.5, 1])])
def test_a_ramp_is_per_hour_whatever_the_period(engine, minutes, output_mw):
    unit = generator("gas", 5, 10, initial_mw=0, ramp_up_mw_per_hour=1)
    result = clear(day(unit, prices=[50, 50], period_minutes=minutes), Options(engine=engine))
    assert awarded(result, "gas", "energy_mw") == approx(output_mw)


def test_with_no_initial_output_the_first_period_is_free():
    # The second period's loss of 5 a MWh is worth the first's gain of 40.
    unit = generator("gas", 5, 10, ramp_up_mw_per_hour=1, ramp_down_mw_per_hour=2)
    assert awarded(clear(day(unit, prices=[50, 5])), "gas", "energy_mw") == approx([5, 3])


def test_a_flexible_loads_ramp_is_on_its_own_consumption():
    unit = flexible_load("pump", 5, 90, initial_mw=1, ramp_up_mw_per_hour=1)
    assert awarded(clear(day(unit, prices=[50, 50])), "pump", "energy_mw") == approx([2, 3])


def test_an_idle_store_keeps_its_energy():
    result = clear(day(battery(initial_mwh=1.3), prices=[30] * 6))
    assert awarded(result, "battery", "stored_mwh") == approx([1.3] * 6)


@each_engine
def test_a_least_energy_holds_at_the_end_of_its_own_period(engine):
    # The day starts at noon, so the second period ends at 14:00. Later would be cheaper.
    fleet = battery(discharge_mw=0, min_mwh=[0, 1.35, 0])
    result = clear(day(fleet, prices=[50, 40, 10]), Options(engine=engine))
    assert awarded(result, "battery", "stored_mwh") == approx([0.45, 1.35, 1.35])


@pytest.mark.parametrize(
    ("unit", "message"),
    [
        (
            battery(min_mwh=[0, 1.9, 0]),
            "(battery).min_mwh: cannot be met in period 2: the most that it can reach is 1.8 MWh",
        ),
        (
            battery(use_mw=[0, 0, 3]),
            "use_mw: cannot be met in period 3: the most that it can reach is -0.3 MWh",
        ),
        (
            battery(initial_mwh=2, final_mwh=0, discharge_mw=0.45, capacity_mwh=[2, 0.5, 2]),
            "capacity_mwh: cannot be met in period 2: the least that it can reach is 1 MWh",
        ),
        (
            battery(initial_mwh=2, charge_mw=0, use_mw=0.1),
            "final_mwh: cannot be met in period 3: the most that it can reach is 1.7 MWh; it is",
        ),
        (battery(initial_mwh=2000), "initial_mwh: is above capacity_mwh, 2"),
        (battery(min_mwh=[0, 3, 0]), "min_mwh: is above capacity_mwh in period 2"),
        (battery(charge_efficiency=95), "charge_efficiency: must be less than or equal to 1"),
        (battery(use_mw=[0, 1]), "use_mw: has 2 values for 3 periods"),
        (
            generator("gas", [5, 1, 5], 10, initial_mw=4, ramp_down_mw_per_hour=1),
            "cannot be kept in period 2: from initial_mw, the least that it can reach is 2 MW",
        ),
    ],
)
def test_a_bid_that_cannot_be_followed_alone_is_refused(unit, message):
    assert message in refusal(InputError, day, unit, prices=[30] * 3)


def test_prices_at_which_a_round_trip_pays_are_refused():
    assert "export_price: is above wholesale_price in period 2" in refusal(
        InputError, day, prices=[30, 10], export_price=20
    )
    terms = {"balancing_purchase": {"mw": 1, "price": 40}, "balancing_sale": {"mw": 1, "price": 41}}
    assert "balancing_sale.price: is above that of balancing_purchase" in refusal(
        InputError, day, prices=[30], **terms
    )


@pytest.mark.parametrize("network_model", ["linear", "ac"])
def test_a_store_that_a_line_starves_is_named_with_the_line(network_model):
    terms = {"line": {"max_mw": 0.5, "r_pu": 1e-6, "x_pu": 1e-6}, "network_model": network_model}
    message = refusal(
        InfeasibleError, clear, day(battery(min_mwh=[0, 1.5]), prices=[30, 30], **terms)
    )
    assert "period 2" in message
    assert "the least energy of store battery is missed by 0.6 MWh" in message
    assert "the MW limit of branch line-1" in message


def test_a_ramp_that_cannot_come_down_in_time_is_named_with_the_export_limit():
    unit = generator("gas", 5, 10, initial_mw=5, ramp_down_mw_per_hour=1)
    case = day(unit, load("town", 1), prices=[30, 30], export_limit_mw=0.5)
    message = refusal(InfeasibleError, clear, case)
    assert "the ramp-down limit of gas is missed by 2.5 MW" in message
    assert "it can export only 0.5 MW" in message


def test_reserve_that_a_store_runs_out_of_is_named():
    # The policy schedules 1 MW in each hour, which may not come. The store can cover that once.
    store = battery(initial_mwh=1, discharge_efficiency=1, reserve_increase={"mw": 1, "price": 60})
    policy = {"beta": 1, "epsilon": 0}
    case = day(store | {"charge_mw": 0}, solar("pv"), prices=[30, 30], utilization=policy)
    message = refusal(InfeasibleError, clear, case, scenarios=outcomes(2, pv=[0, 1]))
    assert "the power balance, in 1 of 2 scenarios under the utilization policy" in message
    assert "the least energy of store battery" in message


def test_a_store_that_must_empty_does_so_though_it_is_paid_to_charge():
    # Doing both, it would take power on balance while it sheds the energy that no longer fits.
    shrinking = battery(initial_mwh=2, final_mwh=0, capacity_mwh=[1.98, 2], charge_mw=[1, 0])
    result = clear(day(shrinking, prices=[-50, -1]))
    assert awarded(result, "battery", "discharge_mw") == approx([0.018, 0])


def test_a_target_gap_that_directions_alone_exceed_stops_at_once():
    result = clear(load_example("village15"), Options(target_gap=1e-4, samples=10, replications=2))
    assert (result.certificate.stopped_by, result.certificate.rounds) == ("store_directions", 1)
    assert "lets a store charge and discharge at once" in result.warnings[0]


def test_the_papers_method_says_why_it_refuses_a_linked_day():
    message = refusal(InputError, clear, day(battery(), prices=[30]), Options(method="paper"))
    assert "stores or ramps link (battery); use paired" in message


@each_engine
def test_like_stores_share_pro_rata(engine):
    small, large = battery("a"), battery("b", charge_mw=3, discharge_mw=3, capacity_mwh=6)
    case = day(small, large, prices=[20, 80], line={"max_mw": 2})
    result = clear(case, Options(engine=engine))
    assert awarded(result, "a", "charge_mw") == approx([0.5, 0])
    assert awarded(result, "b", "discharge_mw") == approx([0, 1.215])


@pytest.mark.parametrize(("ramp", "slow_mw"), [(5, [1, 1]), (0, [0, 0])])
def test_tied_generators_share_only_as_far_as_their_ramps_allow(ramp, slow_mw):
    slow = generator("slow", 2, 10, initial_mw=0, ramp_up_mw_per_hour=ramp)
    case = day(slow, generator("free", 2, 10), load("town", 2), prices=[50, 50], export_limit_mw=0)
    assert awarded(clear(case), "slow", "energy_mw") == approx(slow_mw)


def test_a_stores_spare_reserve_is_held_where_it_may_be_needed():
    store = battery(initial_mwh=1, reserve_increase={"mw": 1, "price": 60})
    trade = {"balancing_purchase": {"mw": 5, "price": 50}, "balancing_sale": {"mw": 5, "price": 20}}
    result = clear(day(store, load("town", 1, sigma_mw=[0, 0.1, 0]), prices=[30] * 3, **trade))
    assert awarded(result, "battery", "reserve_increase_mw") == approx([0, 0.9, 0])


def test_sold_access_costs_a_store_its_room_on_the_line():
    access = {"power_factor": 1, "buses": [{"bus": "1", "withdrawal_mw": 0.5}]}
    result = clear(day(battery(), prices=[20, 80], line={"max_mw": 1}, access=access))
    assert (result.expected_cost, result.headroom_cost) == approx((-22.4, 22.4))
    assert [period.headroom_cost for period in result.periods] == [None, None]


@each_engine
def test_a_demand_curve_keeps_the_stores_schedule_and_may_sell(engine):
    case = day(battery(), generator("gas", 2, 100), prices=[20, 80])
    curves = demand_curves(case, Options(engine=engine), floor=0, cap=200)
    steps = [[(step.price, step.mw) for step in curve.steps] for curve in curves]
    assert steps == [[(100, 1), (200, -1)], [(100, -0.81), (200, -2.81)]]


def test_one_periods_problem_keeps_the_days_schedule():
    solution = reference.solve(sample_problem(day(battery(), prices=[20, 80]), 1))
    assert (solution.cost, solution.schedule.export_mw) == approx((-64.8, 0.81))
