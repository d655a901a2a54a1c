"""The day-ahead experiments: their known directions, and their figures against closed forms."""

import pytest

from feedermarket.core.errors import InputError
from feedermarket.dayahead.options import Options
from feedermarket.examples import load_example
from feedermarket.study import run_study
from feedermarket.study.finding import SOLVED, trend
from tests.support.markets.newsvendor import OUTPUT, newsvendor, true_cost, true_optimum
from tests.support.markets.phase_days import on_phases, ring
from tests.support.markets.small_markets import (
    backup,
    flexible_load,
    generator,
    load,
    market,
    solar,
)


def finding(case, name, samples=20, period=None):
    [found] = run_study(case, [name], Options(samples=samples), period=period).findings
    return found


@pytest.fixture(scope="module")
def afternoon():
    return load_example("day33").period(13)


def test_cost_never_falls_as_beta_rises_or_epsilon_falls(afternoon):
    cost = {(r["beta"], r["epsilon"]): r["cost"] for r in finding(afternoon, "policy", 10).rows}
    for (beta, epsilon), own in cost.items():
        stricter = [other for (b, e), other in cost.items() if b >= beta and e <= epsilon]
        assert min(stricter) >= own - 1e-6
    assert cost[1.0, 0.05] > cost[1.0, 0.3] + 0.1 > cost[0.7, 0.3] + 0.1


@pytest.mark.parametrize("network_model", ["linear", "ac"])
def test_stochastic_clearing_is_no_worse_on_its_sample(afternoon, network_model):
    # So strict a policy would make it worse, were it not dropped.
    strict = afternoon.utilization.model_copy(update={"beta": 1.0, "epsilon": 0.0})
    case = afternoon.model_copy(update={"network_model": network_model, "utilization": strict})
    row, _ = finding(case, "stochastic").rows
    assert row["saving_on_sample"] > 0
    assert row["saving"] == pytest.approx(row["deterministic_cost"] - row["stochastic_cost"])


def test_the_interval_on_unseen_scenarios_holds_the_true_saving():
    case = newsvendor(0.9, 0.1, periods=2)
    *periods, total = finding(case, "stochastic", samples=400).rows
    mean_mw = 1 - 0.0085 * 0.3  # Clipping at two deviations takes this much off the forecast.
    saving = true_cost(mean_mw) - true_cost(OUTPUT.inv_cdf(35 / 65))
    assert total["saving"] == pytest.approx(sum(row["saving"] for row in periods))
    assert total["saving"] == pytest.approx(2 * saving, abs=total["saving_margin"] + 1e-3)
    assert 0 < total["saving_margin"] < total["saving"]


def test_a_loss_on_unseen_scenarios_is_reported_as_one():
    # Fitted to two scenarios, the stochastic schedule is the larger, which this seed draws high.
    [found] = run_study(newsvendor(0, 1), ["stochastic"], Options(samples=2, seed=4)).findings
    total = found.rows[-1]
    assert total["saving_on_sample"] > 0 > total["saving"] + total["saving_margin"]
    assert "saves -" in found.summary


def test_the_cost_of_a_policy_is_the_closed_forms():
    for row in finding(newsvendor(0, 1), "policy", samples=500).rows:
        # The sample's quantile is within one stratum: at most 0.006 MW, which costs 27 a MW.
        assert row["cost"] == pytest.approx(true_optimum(row["beta"], row["epsilon"]), abs=0.16)


def test_compliance_follows_the_newsvendors_quantile():
    for row in finding(newsvendor(0, 1), "spillage", samples=200).rows:
        spill = row["spill_cost"]
        scheduled_mw = min(OUTPUT.inv_cdf((30 + spill) / (60 + spill)), 1.6)
        share = 1 if scheduled_mw / row["beta"] >= 1.6 else OUTPUT.cdf(scheduled_mw / row["beta"])
        assert row["complying_percent"] == pytest.approx(100 * share, abs=1)


def test_deployed_reserve_covers_the_expected_error():
    case = market(load("town", 6), generator("base", 2, 10), backup(), solar("pv"))
    rows = finding(case, "reserve", samples=200).rows
    for row in rows:
        net_mw = row["upward_mw"] + row["shed_mw"] - row["downward_mw"] - row["spilled_mw"]
        assert net_mw == pytest.approx(row["scheduled_renewable_mw"] - 1, abs=1e-3)
    assert trend(rows, "upward_mw", "beta") == "rises"


def test_totals_are_energy_and_count_a_loads_decrease_as_upward():
    mill = flexible_load("mill", 2, 70, reserve_decrease={"mw": 0.5, "price": 80})
    case = market(mill, generator("base", 1, 10), periods=3, period_minutes=30)
    scheduled = {row["item"]: row["scheduled_mwh"] for row in finding(case, "totals").rows}
    assert {item: mwh for item, mwh in scheduled.items() if mwh} == pytest.approx(
        {
            "energy, generators": 1.5,
            "energy, flexible loads": 3,
            "upward reserve, flexible loads": 0.75,
        }
    )


def test_congestion_is_shown_in_the_period_that_has_it():
    town, gas = load("town", [0.5, 2], bus="2"), generator("gas", 3, 50, bus="2")
    case = market(town, gas, buses=3, line={"max_mw": 1}, periods=2)
    rows = finding(case, "congestion").rows
    assert [(r["period"], r["dlmp"], r["congestion"], r["behind_branch"]) for r in rows] == [
        (2, 30, 0, ""),
        (2, 50, 20, "line-1"),
        (2, 50, 20, "line-1"),
    ]
    assert "no branch is congested in period 1" in finding(case, "congestion", period=1).summary


def test_the_gap_shrinks_with_more_scenarios():
    rows = finding(newsvendor(0.9, 0.15), "gap", samples=50).rows
    gap = {(row["method"], row["samples"]): row["gap"] for row in rows}
    assert gap.keys() == {(method, size) for method in ("paper", "paired") for size in (10, 50)}
    assert 0 <= gap["paired", 50] <= gap["paired", 10]
    assert all(row["certificate_cpu_s"] > row["solution_cpu_s"] for row in rows)


def test_an_infeasible_point_does_not_end_the_study():
    # Nothing is sold to the ISO, so no more than the town's 1 MW can be scheduled.
    found = finding(market(load("town", 1), solar("pv")), "policy")
    status = {(row["beta"], row["epsilon"]): row["status"] for row in found.rows}
    assert status[0.7, 0.3] == SOLVED
    assert status[1.0, 0.05].startswith("infeasible: the utilization policy")
    assert all(("cost" in row) == (row["status"] == SOLVED) for row in found.rows)
    assert "Figures are missing" in found.summary


def test_a_case_that_is_infeasible_throughout_says_so_in_every_experiment():
    case = market(load("town", 9), backup(), solar("pv"), line={"max_mw": 1})
    for found in run_study(case, options=Options(samples=5)).findings:
        assert all("infeasible" in row["status"] for row in found.rows)
        assert "branch line-1" in found.summary


@pytest.mark.parametrize(
    ("sites", "reason", "skipped"),
    [
        ([], "no renewables", {"gap", "policy", "reserve", "spillage", "stochastic"}),
        ([solar("pv", sigma_mw=0)], "is certain", {"gap", "spillage", "stochastic"}),
    ],
)
def test_an_experiment_that_does_not_apply_says_why(sites, reason, skipped):
    findings = run_study(market(load("town", 2), backup(), *sites)).findings
    assert {found.name for found in findings if reason in found.summary} == skipped
    assert {found.name for found in findings if not found.rows} == skipped | {"congestion"}


def test_the_default_period_has_most_renewable_output():
    case = market(load("town", 3), backup(), solar("pv", [0.5, 1.2, 1]), periods=3)
    assert finding(case, "reserve", samples=5).summary.startswith("Period 2")


def test_wrong_names_and_periods_are_refused_together():
    with pytest.raises(InputError, match=r"(?s)no experiment 'bids'.*from 1 to 1, not 0"):
        run_study(newsvendor(0, 1), ["bids"], period=0)


def test_the_period_studied_is_that_of_most_output_and_not_of_most_uncertain_load():
    town = load("town", [1, 5], sigma_mw=0.1)
    case = market(town, backup(), solar("pv", [1.0, 0.5]), periods=2)
    assert finding(case, "reserve", 10).summary.startswith("Period 1 (")
    dark = market(town, backup(), solar("pv", 0, 0), periods=2)
    assert "the renewables produce nothing" in finding(dark, "reserve").summary


def test_every_experiment_runs_with_export_balancing_trade_and_uncertain_load():
    trade = {"balancing_purchase": {"mw": 1, "price": 55}, "balancing_sale": {"mw": 1, "price": 20}}
    case = market(
        load("town", 0.4, sigma_mw=0.05), backup(), solar("pv"), export_limit_mw=2, **trade
    )
    options = Options(samples=10, iterations=1, replications=2, validation_samples=20)
    found = {one.name: one for one in run_study(case, options=options).findings}
    assert [name for name, one in found.items() if not one.rows] == ["congestion"]
    for name in "policy", "reserve", "spillage", "stochastic":
        assert {row["status"] for row in found[name].rows} == {SOLVED}
    # About 0.6 MW is left over to sell at 30.
    assert found["stochastic"].rows[-1]["stochastic_cost"] == pytest.approx(-18, abs=4)


def test_congestion_is_shown_by_phase():
    found = finding(on_phases(), "congestion")
    rows = {(row["bus"], row["phase"]): row for row in found.rows}
    assert [key for key, row in rows.items() if row["behind_branch"]] == [("farm", "c")]
    assert rows["farm", "c"]["dlmp"] == pytest.approx(70)
    assert "70.00 behind the congested branches (farm on phase c)" in found.summary


def test_on_a_loop_no_bus_is_behind_a_branch():
    found = finding(ring(), "congestion")
    assert [row["dlmp"] for row in found.rows] == pytest.approx([30, 50, 40], abs=0.01)
    assert "behind_branch" not in found.columns
    assert "0.00 to 20.00 is for the congested branches (line-1)" in found.summary


def test_the_experiments_on_uncertainty_run_on_phases():
    trade = {"balancing_purchase": {"mw": 1, "price": 55}, "balancing_sale": {"mw": 1, "price": 20}}
    site = solar("pv", 0.05, 0.01, 0.1, bus="lane")
    case = on_phases(site, backup(bus="cross"), **trade)
    options = Options(samples=4, iterations=1, replications=2, validation_samples=10)
    for found in run_study(case, ["gap", "totals", "stochastic"], options).findings:
        assert {row.get("status", SOLVED) for row in found.rows} == {SOLVED}
