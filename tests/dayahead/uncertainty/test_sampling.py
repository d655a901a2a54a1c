"""Sampled output has the law that the case states, and the seed alone decides it."""

import numpy as np
import pytest
from scipy.stats import norm

from feedermarket.dayahead.one_period import sample_problem
from feedermarket.dayahead.options import Options
from tests.support.markets.small_markets import market, solar

# Standard errors are then below 0.005 for a correlation, a share or a figure in units of σ.
SAMPLES = 50_000
MATRIX = [[1, 0.8, -0.3], [0.8, 1, 0.1], [-0.3, 0.1, 1]]


def sample(case, period=0, samples=SAMPLES, seed=0):
    """Each site's outputs, by id."""
    problem = sample_problem(case, period, Options(samples=samples, seed=seed))
    return dict(
        zip((site.id for site in problem.case.renewables), problem.output_mw.T, strict=True)
    )


def unclipped(*names, **fields):
    sites = [solar(name, 10 + n, 0.5 + n / 4, capacity_mw=30) for n, name in enumerate(names)]
    return market(*sites, **fields)


def test_each_site_has_its_own_mean_and_spread():
    output_mw = sample(unclipped("b", "a", forecast_correlation=0.65))
    assert (output_mw["b"].mean(), output_mw["b"].std()) == pytest.approx((10, 0.5), abs=0.01)
    assert (output_mw["a"].mean(), output_mw["a"].std()) == pytest.approx((11, 0.75), abs=0.015)


@pytest.mark.parametrize("correlation", [0.0, 0.65, 1.0, -0.5])
def test_one_correlation_holds_between_every_pair(correlation):
    output_mw = sample(unclipped("a", "b", "c", forecast_correlation=correlation))
    pairs = np.corrcoef(list(output_mw.values()))[np.triu_indices(3, 1)]
    assert pairs == pytest.approx([correlation] * 3, abs=0.02)


def test_a_matrix_follows_the_order_of_the_resources_not_of_their_ids():
    output_mw = sample(unclipped("c", "a", "b", forecast_correlation=MATRIX))
    np.testing.assert_allclose(np.corrcoef([output_mw[name] for name in "cab"]), MATRIX, atol=0.02)


def test_output_is_clipped_not_redrawn():
    output_mw = sample(market(solar("pv", forecast_mw=0.5, sigma_mw=1, capacity_mw=2)))["pv"]
    assert (output_mw.min(), output_mw.max()) == (0, 2)
    assert (output_mw == 0).mean() == pytest.approx(norm.cdf(-0.5), abs=0.01)
    assert (output_mw == 2).mean() == pytest.approx(norm.sf(1.5), abs=0.01)


def test_a_site_with_no_spread_produces_its_forecast():
    case = market(solar("firm", 0.7, sigma_mw=0), solar("pv"), forecast_correlation=0.9)
    assert set(sample(case, samples=100)["firm"]) == {0.7}


def test_a_period_uses_its_own_forecast():
    case = market(solar("pv", [0.0, 1.2], sigma_mw=[0.0, 0.1]), periods=2)
    assert set(sample(case, 0)["pv"]) == {0}
    assert sample(case, 1)["pv"].mean() == pytest.approx(1.2, abs=0.002)


def test_a_seed_repeats_and_other_seeds_and_periods_are_independent():
    case = unclipped("pv", periods=2)
    np.testing.assert_array_equal(sample(case, seed=1)["pv"], sample(case, seed=1)["pv"])
    draws = [sample(case, period, seed=seed)["pv"] for period in (0, 1) for seed in (0, 1, 2**40)]
    np.testing.assert_allclose(np.corrcoef(draws), np.eye(6), atol=0.02)


def test_the_order_of_the_sites_changes_no_draw():
    case = unclipped("c", "a", "b", forecast_correlation=MATRIX)
    backwards = market(*case.resources[::-1], forecast_correlation=np.flip(MATRIX))
    np.testing.assert_equal(sample(backwards, samples=20), sample(case, samples=20))
