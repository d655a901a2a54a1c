"""A period's uncertain output and load, and seeded samples of them.

Cost depends above all on their net total. A stratified draw is therefore a Latin hypercube in
rotated factors, the first of which carries the whole error of that total. Each of its scenarios
still has the true distribution, so a sample mean is unbiased, which is all that the bounds need.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from feedermarket.core.arrays import Floats, Indices
from feedermarket.core.schema import Model
from feedermarket.numerics.tolerances import SOLVER_TOLERANCE

# Numbers drawn at once for a very large sample: few enough to stay in the processor's cache.
_CHUNK = 50_000


class Draw(Model):
    """A sample, named by the run's seed and its place in the plan."""

    seed: tuple[int, ...]
    size: int
    stratified: bool = False


@dataclass(frozen=True)
class Distribution:
    """Arrays are by uncertain resource: normal about a mean, and clipped to between 0 and a top."""

    # The period's number, which sets its samples apart from those of the others.
    stream: int
    # +1 for output, and -1 for consumption.
    sign: Floats
    mean_mw: Floats
    sigma_mw: Floats
    clip_mw: Floats
    correlation: Floats
    # Equally likely outcomes, a line for each, that stand in for the normal law.
    outcomes_mw: Floats | None

    def of(self, columns: Indices) -> "Distribution":
        """The law of some of the resources."""
        by_resource = self.sign, self.mean_mw, self.sigma_mw, self.clip_mw
        sign, mean_mw, sigma_mw, clip_mw = (figures[columns] for figures in by_resource)
        correlation = self.correlation[np.ix_(columns, columns)]
        outcomes_mw = None if self.outcomes_mw is None else self.outcomes_mw[:, columns]
        return Distribution(self.stream, sign, mean_mw, sigma_mw, clip_mw, correlation, outcomes_mw)

    @cached_property
    def _spread_mw(self) -> Floats:
        """Factors by resources: independent standard normals times this have the errors' law."""
        variance, axes = np.linalg.eigh(self.correlation)
        # The symmetric root is unique, and exists for perfectly correlated sites too.
        root = axes * np.sqrt(np.maximum(variance, 0)) @ axes.T
        spread_mw = root / np.linalg.norm(root, axis=0) * self.sigma_mw
        if len(total_mw := (spread_mw * self.sign).sum(axis=1)) == 0 or not total_mw.any():
            return np.asarray(spread_mw)
        # A reflection that turns the total's direction into the first factor's, up to its sign.
        mirror = total_mw / np.linalg.norm(total_mw)
        mirror[0] += np.copysign(1, mirror[0])
        return np.asarray(spread_mw - 2 * np.outer(mirror, mirror @ spread_mw) / (mirror @ mirror))

    @property
    def most_mw(self) -> Floats:
        """The most that each site can produce."""
        if self.outcomes_mw is not None:
            return np.asarray(self.outcomes_mw.max(axis=0))
        return np.asarray(np.where(self.sigma_mw > 0, self.clip_mw, self.mean_mw))

    @property
    def can_peak_together(self) -> bool:
        """Whether the forecasts let every site be at its most at once."""
        matrix = self.correlation
        return bool((matrix >= 0).all() or np.linalg.eigvalsh(matrix)[0] > SOLVER_TOLERANCE)

    @property
    def is_certain(self) -> bool:
        if self.outcomes_mw is not None:
            return bool((self.outcomes_mw == self.outcomes_mw[0]).all())
        return not ((self.sigma_mw > 0) & (self.clip_mw > 0)).any()

    def sample(self, draw: Draw | None) -> Floats:
        """Scenarios by resources. With no draw: all the outcomes, or else the forecast."""
        if draw is None:
            return self.mean_mw[None] if self.outcomes_mw is None else self.outcomes_mw
        random = self._generator(draw)
        if self.outcomes_mw is not None:
            by_total = np.argsort((self.outcomes_mw * self.sign).sum(axis=1), kind="stable")
            ranks = _uniform(random, draw, 1)[:, 0] * len(by_total)
            return self.outcomes_mw[by_total[ranks.astype(np.intp)]]
        return self._output_mw(ndtri(_uniform(random, draw, len(self.mean_mw))))

    def totals(self, draw: Draw) -> tuple[Floats, Floats]:
        """Independent draws of the forecasts' total output, each with a standard normal that
        rises with it: the total's error before clipping, over its standard deviation."""
        random, totals_mw, controls = self._generator(draw), [], []
        sites = len(self.mean_mw)
        rises = np.copysign(1, self._spread_mw[0].sum())
        chunk = _CHUNK // sites + 1
        for first in range(0, draw.size, chunk):
            factors = random.standard_normal((min(chunk, draw.size - first), sites))
            totals_mw.append(self._output_mw(factors) @ np.ones(sites))
            controls.append(rises * factors[:, 0])
        return np.concatenate(totals_mw), np.concatenate(controls)

    def _generator(self, draw: Draw) -> np.random.Generator:
        # The length keeps (1, 0) apart from (1,), which NumPy pads with zeros.
        return np.random.default_rng([len(draw.seed), self.stream, *draw.seed])

    def _output_mw(self, factors: Floats) -> Floats:
        return np.asarray(np.clip(self.mean_mw + factors @ self._spread_mw, 0, self.clip_mw))


def _uniform(random: np.random.Generator, draw: Draw, columns: int) -> Floats:
    """Points strictly inside the unit cube."""
    points = random.random((draw.size, columns))
    if draw.stratified:
        strata = np.tile(np.arange(draw.size)[:, None], columns)
        points = (random.permuted(strata, axis=0) + points) / draw.size
    return np.clip(points, 1e-15, 1 - 1e-15)
