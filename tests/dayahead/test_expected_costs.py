"""The packaged days clear at the costs that an independent implementation found."""

import json

import pytest

from feedermarket.dayahead import reference
from feedermarket.dayahead.clearing import clear
from feedermarket.dayahead.engine import SampleProblem
from feedermarket.examples import example_folder, load_example
from feedermarket.formats.markets.scenarios import read_scenarios
from tests.support.markets.linked import deterministic


def example(name):
    case, folder = load_example(name), example_folder(name)
    expected = json.loads((folder / "expected.json").read_text())
    return case, read_scenarios(folder / "scenarios.csv", case), expected


@pytest.mark.parametrize("name", ["day33", "day123"])
def test_a_day_clears_at_the_expected_costs(name):
    case, scenarios, expected = example(name)
    result = clear(case, scenarios=scenarios)
    costs = [period.expected_cost for period in result.periods]
    assert costs == pytest.approx(expected["period_costs"], abs=1e-4)
    assert result.expected_cost == pytest.approx(expected["expected_cost"], abs=1e-4)
    assert result.certificate is None
    assert sum(item.total for item in result.statements) == 0


@pytest.mark.parametrize(
    ("name", "within"),
    # The last has negative prices, so its expected cost is a mixed-integer optimum.
    [("linked33", {"abs": 1e-3}), ("rural99", {"abs": 1e-3}), ("village15", {"rel": 5e-4})],
)
def test_a_linked_day_clears_at_the_expected_cost(name, within):
    case, scenarios, expected = example(name)
    result = clear(case, scenarios=scenarios)
    assert result.expected_cost == pytest.approx(expected["expected_cost"], **within)
    awards = [award for period in result.periods for award in period.awards.values()]
    assert any(award.charge_mw for award in awards)
    assert not any(award.charge_mw and award.discharge_mw for award in awards)
    assert sum(item.total for item in result.statements) == 0


@pytest.mark.parametrize(
    ("name", "period", "form"),
    [("day33", 11, "big_m"), ("day33", 17, "order_statistic"), ("day123", 12, "order_statistic")],
)
def test_the_reference_model_finds_the_expected_cost(name, period, form):
    case, scenarios, expected = example(name)
    hour = case.period(period)
    solution = reference.solve(SampleProblem(hour, output_mw=scenarios.of(hour, period)), form=form)
    assert solution.cost == pytest.approx(expected["period_costs"][period], abs=1e-4)


@pytest.mark.parametrize(("name", "cost"), [("linked33", 763.914193), ("rural99", -9989.542252)])
def test_with_nothing_uncertain_a_linked_day_costs_what_pypsa_finds(name, cost):
    """By PyPSA 1.4, through `benchmarks/peers`. The benchmark compares every price too."""
    result = clear(deterministic(load_example(name)))
    assert (result.expected_cost, result.certificate.gap) == pytest.approx((cost, 0), abs=1e-6)
