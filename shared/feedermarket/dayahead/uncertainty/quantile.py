"""Bracket the policy's one quantile of the renewable total, from a large sample and no LP.

The total T differs from a normal total U only by clipping, and U's quantile u is known exactly. At
T's quantile q, the events {T ≤ q, U > u} and {T > q, U ≤ u} are equally likely, so their counts are
a fair coin's heads and tails. The order statistics at which an exact sign test starts to refuse
that bracket q. Only clipped draws can fall either way, so this is several times narrower than the
plain binomial bracket, and as valid.
"""

from bisect import bisect_left

import numpy as np
from scipy.special import bdtr, betaincinv, ndtri

from feedermarket.core.arrays import Floats
from feedermarket.dayahead.uncertainty.policy import count_violations, sample_requirement_mw
from feedermarket.dayahead.uncertainty.sampling import Distribution, Draw


class Quantile:
    """A period's policy requirement. Each of its statements is wrong with at most `risk`."""

    def __init__(self, output: Distribution, beta: float, draw: Draw, risk: float) -> None:
        self.output, self.beta, self.risk = output, beta, risk
        self.exact = output.outcomes_mw is not None or output.is_certain or self.beta == 0
        if self.exact:
            self._totals_mw = output.sample(None).sum(axis=1)
        else:
            self._totals_mw, self._controls = output.totals(draw)

    def bracket_mw(self, epsilon: float) -> tuple[float, float]:
        """Lower and upper bounds on the least scheduled total that meets the policy."""
        if self.exact or epsilon == 1:
            required_mw = sample_requirement_mw(self.beta, epsilon, self._totals_mw)
            return required_mw, required_mw
        most_mw = float(self.output.most_mw.sum())
        if epsilon == 0 and self.output.can_peak_together:
            return self.beta * most_mw, self.beta * most_mw
        below = self._controls <= ndtri(1 - epsilon)
        low, high = _sign_test(self._totals_mw[below], self._totals_mw[~below], self.risk)
        return self.beta * max(low, 0.0), self.beta * min(high, most_mw)

    def violation_bound(self, scheduled_mw: float) -> float:
        """On the probability that this scheduled total violates the policy (Clopper–Pearson)."""
        size = len(self._totals_mw)
        count = count_violations(self.beta, scheduled_mw, self._totals_mw)
        if self.exact or count == size:
            return count / size
        return float(betaincinv(count + 1, size - count, 1 - self.risk))


def _sign_test(
    should_be_below: Floats, should_be_above: Floats, risk: float
) -> tuple[float, float]:
    below, above = np.sort(should_be_below), np.sort(should_be_above)
    totals = np.concatenate([[-np.inf], np.sort(np.append(below, above), kind="stable"), [np.inf]])

    def disagreements(total: float) -> tuple[int, int]:
        """The draws which say that the quantile is above this total, and that it is not."""
        return (
            len(below) - int(np.searchsorted(below, total, side="right")),
            int(np.searchsorted(above, total, side="right")),
        )

    def not_too_low(total: float) -> bool:
        higher, lower = disagreements(total)
        return bool(bdtr(lower, higher + lower, 0.5) > risk)

    def high_enough(total: float) -> bool:
        higher, lower = disagreements(total)
        return total == np.inf or bool(bdtr(higher, higher + lower, 0.5) <= risk)

    low, high = (totals[bisect_left(totals, True, key=test)] for test in (not_too_low, high_enough))
    return float(low), float(high)
