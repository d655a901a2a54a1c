"""The paper's SAA procedure, on a market whose true costs and risks have a closed form."""

import numpy as np
import pytest
from scipy.stats import binom, norm

from feedermarket.core.errors import InfeasibleError
from feedermarket.dayahead.clearing import clear
from feedermarket.dayahead.options import Options
from tests.support.markets.small_markets import backup, flexible_load, load, market, solar

OUTPUT = norm(1.0, 0.1)
EPSILON = 0.15


def town(*others, epsilon=EPSILON, sigma_mw=0.1, **fields):
    """Without the policy, less than the median output would be scheduled, so the policy binds."""
    return market(
        load("town", 3),
        backup(),
        solar("pv", sigma_mw=sigma_mw),
        *others,
        line={"max_mw": 1},
        utilization={"beta": 1, "epsilon": epsilon},
        **fields,
    )


def true_cost(scheduled_mw):
    """Gas makes up the schedule at 50, then any shortage at 60, and pays 42 for any surplus."""
    z = (scheduled_mw - OUTPUT.mean()) / OUTPUT.std()
    shortage_mw = OUTPUT.std() * (z * norm.cdf(z) + norm.pdf(z))
    surplus_mw = shortage_mw - (scheduled_mw - OUTPUT.mean())
    return 30 + 50 * (2 - scheduled_mw) + 60 * shortage_mw - 42 * surplus_mw


def paper(case, **settings):
    return clear(case, Options(**{"method": "paper", "samples": 40, "iterations": 2, **settings}))


def test_the_bounds_lie_round_the_true_optimum():
    result = paper(town(), samples=200, iterations=5, replications=10, validation_samples=20_000)
    (period,), certificate = result.periods, result.certificate
    optimum = true_cost(OUTPUT.isf(EPSILON))
    assert (certificate.method, certificate.confidence) == ("paper", 0.95)
    assert optimum - 1 < certificate.lower_bound <= optimum
    # The least of noisy estimates may fall below the true cost, by a few standard errors of 0.04.
    assert certificate.upper_bound == pytest.approx(
        true_cost(period.awards["pv"].energy_mw), abs=0.2
    )
    assert certificate.gap == pytest.approx(certificate.upper_bound - certificate.lower_bound)
    assert result.expected_cost == certificate.upper_bound


def test_no_candidate_that_failed_validation_is_published():
    # About half of all candidates violate ε, and they are the cheaper half.
    for period in paper(town(periods=12), validation_samples=20_000, confidence=0.999).periods:
        assert OUTPUT.sf(period.awards["pv"].energy_mw) <= EPSILON
        assert period.certificate.policy_violation_bound <= EPSILON


def test_retries_end_with_an_error_when_every_candidate_fails():
    # The largest of 3 scenarios would have to exceed all of 100,000 unseen ones.
    with pytest.raises(InfeasibleError, match=r"period 1 .*policy.*failed validation"):
        paper(town(epsilon=0), samples=3, replications=2, validation_samples=100_000)


def test_too_few_replications_give_no_lower_bound_and_say_how_many_would():
    theta = binom.cdf(6, 40, EPSILON)
    enough = int(np.ceil(np.log(0.05) / np.log(1 - theta)))
    result = paper(town(), replications=enough - 1)
    for certificate in (result.certificate, result.periods[0].certificate):
        assert (certificate.lower_bound, certificate.gap, certificate.relative_gap) == (None,) * 3
    assert any(f"{enough} would do" in warning for warning in result.warnings)
    assert paper(town(), replications=enough).certificate.lower_bound is not None


def test_the_relative_gap_keeps_its_sign_when_the_cost_is_negative():
    certificate = paper(town(flexible_load("mill", 0.5, 1000))).certificate
    assert certificate.lower_bound < 0
    assert certificate.relative_gap == pytest.approx(certificate.gap / -certificate.lower_bound)


def test_a_period_with_no_uncertainty_is_exact_and_the_days_bounds_are_sums():
    result = paper(town(periods=2, sigma_mw=[0, 0.1]))
    certain, uncertain = (period.certificate for period in result.periods)
    assert (certain.lower_bound, certain.upper_bound, certain.gap) == pytest.approx((80, 80, 0))
    assert result.certificate.lower_bound == pytest.approx(80 + uncertain.lower_bound)
    assert result.certificate.upper_bound == pytest.approx(80 + uncertain.upper_bound)


def test_unseen_scenarios_that_cannot_be_balanced_are_counted_and_charged():
    # With no reserve and no load to shed, the lowest sampled output is scheduled, and no lower
    # output can be balanced.
    case = market(flexible_load("pump", 2, 40), solar("pv", sigma_mw=0.1), spill_cost=0)
    result = paper(case, iterations=1, replications=2, validation_samples=100_000)
    scheduled_mw = result.periods[0].awards["pv"].energy_mw
    z = (scheduled_mw - OUTPUT.mean()) / OUTPUT.std()
    penalty = case.imbalance_cost * OUTPUT.std() * (z * norm.cdf(z) + norm.pdf(z))
    assert result.certificate.unbalanced_share == pytest.approx(norm.cdf(z), rel=0.2)
    assert result.expected_cost == pytest.approx(30 * (2 - scheduled_mw) - 80 + penalty, abs=0.6)
    assert any("cannot be balanced" in warning for warning in result.warnings)


def test_the_seed_decides_the_result():
    first = paper(town(), seed=1)
    assert paper(town(), seed=1) == first
    assert paper(town(), seed=2).periods != first.periods
