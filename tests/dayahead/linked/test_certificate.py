"""A linked day's certificate, against an optimum that is found with no sampling."""

import pytest

from feedermarket import Options, clear
from tests.support.markets.shared_store import claims_held, shared_store, true_optimum


@pytest.mark.parametrize("beta", [0.5, 0.9])
def test_every_claim_holds_in_most_runs(beta):
    assert claims_held(beta, 0.15, runs=6, samples=30)["all"] >= 5


def test_samples_double_until_a_tight_gap_is_certified():
    result = clear(shared_store(0.5, 0.15), Options(samples=10, target_gap=1e-4))
    certificate = result.certificate
    assert (certificate.stopped_by, certificate.rounds > 1) == ("target_gap", True)
    assert certificate.lower_bound <= true_optimum(0.5, 0.15) <= certificate.upper_bound
