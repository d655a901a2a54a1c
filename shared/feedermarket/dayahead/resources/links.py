"""What ties one resource's periods together, in terms that read like its equations."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.core.series import Figure


@dataclass(frozen=True)
class Linear:
    """In each period, a linear function of a resource's decisions then and in the period before."""

    # By decision: its blocks, then its increase and its decrease held.
    now: Floats
    before: Floats
    # By period. NaN where the function is not defined.
    constant: Floats

    def __add__(self, other: "Linear | Figure") -> "Linear":
        if not isinstance(other, Linear):
            return Linear(self.now, self.before, self.constant + np.asarray(other))
        return Linear(
            self.now + other.now, self.before + other.before, self.constant + other.constant
        )

    def __rmul__(self, factor: float) -> "Linear":
        return Linear(factor * self.now, factor * self.before, factor * self.constant)

    def __neg__(self) -> "Linear":
        return -1 * self

    def __sub__(self, other: "Linear | Figure") -> "Linear":
        return -(-self + other)

    def previous(self, initial: float | None) -> "Linear":
        """The same in the period before. That of the first period is `initial`, or not defined."""
        first = np.nan if initial is None else initial
        return Linear(0 * self.now, self.now, np.append(first, self.constant[:-1]))

    def at(self, decisions: Floats) -> Floats:
        """By period, for a table of periods by decisions."""
        earlier = np.append(0, decisions[:-1] @ self.before)
        return np.asarray(decisions @ self.now + earlier + self.constant)


class Decisions(NamedTuple):
    """What the market decides for a resource in each period, in MW."""

    blocks: list[Linear]
    increase: Linear
    decrease: Linear

    @classmethod
    def of(cls, blocks: int, periods: int) -> Self:
        *taken, increase, decrease = (
            Linear(unit, 0 * unit, np.zeros(periods)) for unit in np.eye(blocks + 2)
        )
        return cls(taken, increase, decrease)


class Bound(NamedTuple):
    """One side of a link: what to call it, and its figure by period."""

    name: str
    figure: Floats


@dataclass(frozen=True)
class Link:
    """A function that must stay within bounds. With a `start`, its running total must instead."""

    function: Linear
    unit: str
    least: Bound | None = None
    most: Bound | None = None
    start: float | None = None

    def at(self, decisions: Floats) -> Floats:
        """What is bounded, by period."""
        values = self.function.at(decisions)
        return values if self.start is None else self.start + values.cumsum()
