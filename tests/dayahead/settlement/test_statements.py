"""Who pays whom: bidders recover their costs, and every amount follows the rounding rule."""

import decimal
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

from feedermarket.core.errors import InputError
from feedermarket.dayahead.clearing import clear
from feedermarket.dayahead.resources.dispatchable import Dispatchable
from feedermarket.dayahead.settlement.metered import settle
from feedermarket.dayahead.uncertainty.scenarios import Scenarios
from tests.support.markets.linear_flow import LinearFlow
from tests.support.markets.optimality import expected_profits
from tests.support.markets.small_markets import (
    backup,
    cleared_random_cases,
    load,
    market,
    outcomes,
    solar,
    totals,
)


@pytest.fixture(scope="module")
def days():
    """Each random case with its result, and a settlement for each of its scenarios."""

    def settle_each(case, scenarios, result):
        for output_mw in scenarios.output_mw[0]:
            yield settle(case, result, Scenarios(sites=scenarios.sites, output_mw=[[output_mw]]))

    return [(day[0], day[1], day[2], list(settle_each(*day))) for day in cleared_random_cases()]


def voltage_binds(result):
    return any(limit.kind.startswith("voltage") for limit in result.periods[0].binding_limits)


def test_no_bidder_loses_money_in_expectation(days):
    assert sum(voltage_binds(result) for _, _, result, _ in days) >= 10
    for case, _, result, settlements in days:
        assert min(expected_profits(case, result, settlements)) >= -1e-4, case.name


def test_under_the_papers_rule_bidders_lose_where_reactive_power_has_a_price(days):
    losses = 0
    for case, scenarios, result, settlements in days:
        paper = clear(case.model_copy(update={"settlement": "energy_only"}), scenarios=scenarios)
        assert paper.periods == result.periods
        if min(expected_profits(case, paper, settlements)) < -1e-3:
            losses += 1
            kinds = {limit.kind for limit in result.periods[0].binding_limits}
            assert kinds - {"forward_mw", "reverse_mw"}, case.name
    assert losses >= 3


def test_settling_each_scenario_costs_what_the_clearing_expected(days):
    for case, _, result, settlements in days:
        mean_cost = np.mean([day.cost for day in settlements])
        assert mean_cost == pytest.approx(result.expected_cost, abs=1e-4), case.name


def test_deliveries_keep_the_purchase_the_limits_and_the_awards(days):
    for case, _, result, settlements in days:
        grid, (cleared,) = LinearFlow(case.feeder), result.periods
        for (period,) in (day.periods for day in settlements):
            energy_mw = [period.deliveries[unit.id].energy_mw for unit in case.resources]
            mw, mvar = grid.injections(case.resources, energy_mw)
            assert not period.unbalanced_limits
            assert -mw.sum() == pytest.approx(cleared.import_mw, abs=1e-6)
            assert min(grid.room(mw, mvar).values()) >= -1e-6
            for name, award in cleared.awards.items():
                assert period.deliveries[name].increase_mw <= award.reserve_increase_mw + 1e-6
                assert period.deliveries[name].decrease_mw <= award.reserve_decrease_mw + 1e-6


def test_at_real_time_prices_no_bidder_would_deploy_otherwise(days):
    for case, _, result, settlements in days:
        bidders = [unit for unit in case.resources if isinstance(unit, Dispatchable)]
        for period, unit in ((day.periods[0], unit) for day in settlements for unit in bidders):
            price = period.balancing_price[unit.bus]
            price += unit.q_ratio * period.balancing_reactive_price[unit.bus]
            for way, direction in (("increase", unit.sign), ("decrease", -unit.sign)):
                if offer := getattr(unit, f"reserve_{way}"):
                    held_mw = getattr(result.periods[0].awards[unit.id], f"reserve_{way}_mw")
                    deployed_mw = getattr(period.deliveries[unit.id], f"{way}_mw")
                    margin = direction * (price - offer.price)
                    assert margin * deployed_mw >= max(margin, 0) * held_mw - 1e-4, case.name


def test_accounts_sum_to_exactly_zero_and_follow_the_rounding_rule(days):
    for outcome in (item for _, _, result, later in days for item in (result, *later)):
        assert sum(account.total for account in outcome.statements) == 0
        for account in outcome.statements:
            priced = [line for line in account.lines if line.period is not None]
            assert account.total == sum(line.amount for line in account.lines)
            for line in priced:
                assert line.amount == round(Fraction(line.quantity) * Fraction(line.price), 6)
            if account.role != "dso":
                assert account.total == round(sum(Fraction(line.amount) for line in priced), 2)


@pytest.mark.parametrize(("price", "paid"), [(30.125, "30.12"), (30.135, "30.14"), (0.004, "0.00")])
def test_half_a_cent_rounds_to_even(price, paid):
    result = clear(market(load("town", 1), wholesale_price=price), scenarios=outcomes())
    assert totals(result) == {"town": str(0 - Decimal(paid)), "wholesale": paid, "dso": "0.00"}


def test_a_statement_is_rounded_once_and_the_dso_takes_the_difference():
    loads = [load(name, 0.001) for name in "abc"]
    result = clear(market(*loads, wholesale_price=1, periods=4), scenarios=outcomes(periods=4))
    assert list(totals(result).values()) == ["0.00", "0.00", "0.00", "0.01", "-0.01"]


def test_a_participant_has_one_statement_whatever_its_name():
    owned = [load("shop", 1, participant="dso"), load("home", 2, participant="dso")]
    result = clear(market(*owned), scenarios=outcomes())
    accounts = {(item.account, item.role): item.total for item in result.statements}
    assert accounts == {
        ("dso", "participant"): -90,
        ("wholesale", "wholesale"): 90,
        ("dso", "dso"): 0,
    }


def test_the_callers_decimal_context_changes_no_amount():
    case, scenarios, result = cleared_random_cases()[0]
    with decimal.localcontext(prec=3, rounding=decimal.ROUND_UP):
        again = clear(case, scenarios=scenarios)
    assert again.statements == result.statements


def test_each_period_is_settled_against_its_own_reading():
    case = market(load("town", [3, 3.5]), backup(), solar("pv"), line={"max_mw": 1}, periods=2)
    result = clear(case, scenarios=outcomes(periods=2, pv=[1.0]))
    settled = settle(case, result, Scenarios.single({"pv": [0.5, 1.25]}, periods=2))
    assert [period.balancing_price["1"] for period in settled.periods] == pytest.approx([60, 42])
    assert totals(settled)["gas"] == f"{50 * (1 + 1.5) + 60 * 0.5 - 42 * 0.25:.2f}"


@pytest.mark.parametrize(
    "metered",
    [outcomes(pv=[1.0, 1.1]), outcomes(wind=[1.0]), outcomes(pv=[900.0]), outcomes(2, pv=[1.0])],
    ids=["two readings", "another site", "kilowatts", "two periods"],
)
def test_readings_that_do_not_fit_the_case_are_refused(metered):
    case = market(load("town", 3), backup(), solar("pv"))
    with pytest.raises(InputError):
        settle(case, clear(case, scenarios=outcomes(pv=[1.0])), metered)


def test_the_result_of_another_case_is_refused():
    result = clear(market(load("town", 3), solar("pv")), scenarios=outcomes(pv=[1.0]))
    with pytest.raises(InputError):
        settle(market(load("town", 3), backup(), solar("pv")), result, outcomes(pv=[1.0]))
