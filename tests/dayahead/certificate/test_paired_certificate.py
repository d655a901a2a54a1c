"""The paired certificate, against closed forms."""

import math
from statistics import NormalDist

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from feedermarket.core.errors import InfeasibleError, InputError
from feedermarket.dayahead.clearing import clear
from feedermarket.dayahead.options import Options
from feedermarket.dayahead.period import Period
from feedermarket.dayahead.uncertainty.quantile import Quantile
from feedermarket.dayahead.uncertainty.sampling import Draw
from tests.support.markets.newsvendor import claims_held, newsvendor, true_optimum
from tests.support.markets.small_markets import backup, flexible_load, load, market, outcomes, solar


@pytest.mark.parametrize("beta", [0.9, 0.5], ids=["binding", "slack"])
def test_every_claim_holds_as_often_as_stated(beta):
    runs, confidence = 25, 0.9
    held = claims_held(beta, 0.15, runs, samples=30, confidence=confidence)
    assert held["all"] >= stats.binom.ppf(0.01, runs, confidence)


def test_the_default_certificate_is_tight_around_the_true_optimum():
    certificate = clear(newsvendor(0.9, 0.15, periods=2)).certificate
    assert (certificate.method, certificate.scope) == ("paired", "day")
    assert certificate.lower_bound <= 2 * true_optimum(0.9, 0.15) <= certificate.upper_bound
    assert certificate.upper_bound - certificate.lower_bound < 0.05
    assert 0 < certificate.relative_gap < 1e-4
    assert certificate.policy_violation_bound <= 0.15


def test_the_bracket_holds_the_quantile_of_a_heavily_clipped_total():
    """Two independent sites, each at its capacity a third of the time."""
    case = market(
        solar("a", 1, 0.5, 1.2), solar("b", 1, 0.5, 1.2), utilization={"beta": 1, "epsilon": 0.3}
    )
    site = NormalDist(1, 0.5)

    def one_at_most(mw):
        return 0 if mw < 0 else 1 if mw >= 1.2 else site.cdf(mw)

    def both_at_most(mw):
        inside, _ = integrate.quad(
            lambda own: site.pdf(own) * one_at_most(mw - own), 0, 1.2, points=[mw - 1.2]
        )
        return inside + site.cdf(0) * one_at_most(mw) + (1 - site.cdf(1.2)) * one_at_most(mw - 1.2)

    truth = optimize.brentq(lambda mw: both_at_most(mw) - 0.7, 1.3, 2.39)
    period, runs = Period.of(case, 0), 300
    brackets = np.array(
        [
            Quantile(
                period.distribution, period.utilization.beta, Draw(seed=[s], size=2000), 0.1
            ).bracket_mw(0.3)
            for s in range(runs)
        ]
    )
    most_misses = stats.binom.ppf(0.99, runs, 0.1)
    assert 5 < (brackets[:, 0] > truth).sum() <= most_misses
    assert 5 < (brackets[:, 1] < truth).sum() <= most_misses


def test_stratified_draws_keep_the_distribution_and_steady_the_total():
    case = market(
        solar("a", 1, 0.1), solar("b", 1, 0.2), solar("c", 1, 0.15), forecast_correlation=0.4
    )
    period = Period.of(case, 0)
    draws = [
        period.distribution.sample(Draw(seed=[s], size=50, stratified=True)) for s in range(400)
    ]
    pooled = np.vstack(draws)
    assert pooled.std(axis=0) == pytest.approx([0.1, 0.2, 0.15], rel=0.02)
    assert np.corrcoef(pooled.T)[np.triu_indices(3, 1)] == pytest.approx(0.4, abs=0.02)
    independent_error = pooled.sum(axis=1).std() / math.sqrt(50)
    assert np.std([draw.sum(axis=1).mean() for draw in draws]) < independent_error / 5


def test_a_certain_period_is_exact():
    result = clear(market(load("town", 3), solar("pv", 1, 0)))
    certificate = result.periods[0].certificate
    assert (result.periods[0].samples, certificate.gap) == (1, 0)
    assert certificate.lower_bound == certificate.upper_bound == pytest.approx(60)


def test_samples_double_until_the_target_is_met():
    result = clear(newsvendor(0.5, 0.15), Options(samples=5, target_gap=1e-4))
    certificate = result.certificate
    assert (certificate.stopped_by, result.warnings) == ("target_gap", ())
    assert certificate.relative_gap <= 1e-4
    assert result.periods[0].samples == 5 * 2 ** (certificate.rounds - 1) > 5


@pytest.mark.parametrize(
    ("limit", "value", "rounds"), [("time_limit", 1e-6, 1), ("max_rounds", 2, 2)]
)
def test_a_limit_keeps_the_last_whole_round_and_says_so(limit, value, rounds):
    result = clear(newsvendor(0.9, 0.15), Options(samples=5, target_gap=1e-12, **{limit: value}))
    assert (result.certificate.stopped_by, result.certificate.rounds) == (limit, rounds)
    assert "was not met" in result.warnings[0]


def test_the_paper_has_no_target_gap():
    with pytest.raises(InputError, match="target_gap: needs the method paired"):
        Options.parse({"method": "paper", "target_gap": 0.01})


@pytest.mark.parametrize("samples", [40, 1000], ids=["sampled", "solved whole"])
def test_history_is_the_distribution(samples):
    case = newsvendor(0.9, 0.15)
    history = outcomes(pv=np.random.default_rng(1).beta(0.5, 0.5, 300) * 1.5)
    optimum = clear(case, scenarios=history)
    result = clear(case, Options(samples=samples), history=history)
    certificate = result.certificate
    assert result.periods[0].required_renewable_mw == optimum.periods[0].required_renewable_mw
    assert certificate.lower_bound - 1e-9 <= optimum.expected_cost <= certificate.upper_bound + 1e-9
    assert certificate.policy_violation_bound == 45 / 300
    assert (certificate.upper_bound == certificate.lower_bound) == (samples == 1000)


@pytest.mark.parametrize("epsilon", [0, 1e-7])
def test_a_policy_beyond_any_sample_takes_the_distributions_upper_end(epsilon):
    case = market(
        load("town", 6), solar("pv", 1, 0.1, 2.5), utilization={"beta": 0.8, "epsilon": epsilon}
    )
    result = clear(case, Options(samples=20))
    assert result.periods[0].awards["pv"].energy_mw == pytest.approx(2.0)
    assert result.certificate.policy_violation_bound <= epsilon


def test_a_policy_that_cannot_be_certified_names_one_that_can():
    """The town takes 1.25 MW, and P(ξ > 1.25) is 0.0062."""
    case = market(
        load("town", 1.25), solar("pv", 1, 0.1, 2.5), utilization={"beta": 1, "epsilon": 0}
    )
    with pytest.raises(InfeasibleError, match=r"`epsilon` of 0, but can with 0\.01"):
        clear(case, Options(samples=20))


def test_scenarios_that_shed_or_cannot_be_balanced_are_counted_and_charged():
    """1 MW is scheduled. Reserve covers ξ down to 0.8, and shedding the town down to 0.6."""
    case = market(
        load("town", 0.2),
        flexible_load("mill", 3, 200),
        backup(reserve_increase={"mw": 0.2, "price": 60}),
        solar("pv", 1, 0.2),
        utilization={"beta": 1, "epsilon": 0.5},
    )
    result = clear(case)
    certificate = result.certificate
    assert certificate.shed_share == pytest.approx(NormalDist().cdf(-1), abs=0.003)
    assert certificate.unbalanced_share == pytest.approx(NormalDist().cdf(-2), abs=0.002)
    assert certificate.unbalanced_limits == {"the power balance": certificate.unbalanced_share}
    penalty, unbalanced, *_ = result.warnings
    assert "set wholly or in part by the penalty" in penalty
    assert "cannot be balanced" in unbalanced
    missing_mw = 0.2 * (NormalDist().pdf(2) - 2 * NormalDist().cdf(-2))
    dearer = clear(case.model_copy(update={"imbalance_cost": 20_000.0}))
    assert dearer.expected_cost - result.expected_cost == pytest.approx(1e4 * missing_mw, rel=0.1)
