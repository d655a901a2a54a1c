"""A day's links as rows of a linear program. A running total is a column for each period."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from feedermarket.core.arrays import Floats, Indices
from feedermarket.dayahead.problem.day_links import DayLinks
from feedermarket.dayahead.resources.links import Bound, Link
from feedermarket.numerics.linear_program import ABSENT, LinearProgram, Optimum, stacked
from feedermarket.numerics.tolerances import NEGLIGIBLE_PRICE


class Missed(NamedTuple):
    """A bound of a link, and the amount by which each period passes it."""

    bound: Bound
    unit: str
    amounts: Floats
    resource_id: str


class LinkRows:
    """Each link has a column for what it bounds, and a row that defines it, in every period."""

    def __init__(self, program: LinearProgram, links: DayLinks, decisions: Indices) -> None:
        """`decisions` are the program's columns, as periods by blocks and then reserves held."""
        self.program, self.links, periods = program, links, len(decisions)
        self._decisions = np.column_stack([decisions, np.full(periods, ABSENT)])
        self._each = each = [link for _, link in links]
        least, most = np.array([_range(link) for link in each]).transpose(1, 0, 2)
        # Links by periods.
        self._levels = program.add_columns(np.zeros(least.size), most.ravel(), least.ravel())
        self._levels = self._levels.reshape(least.shape)
        columns, values, constants = [], [], []
        for (resource, link), level in zip(links, self._levels, strict=True):
            own, function = self._decisions[:, resource.places], link.function
            # level − the level before, if it is a running total − the function = its constant
            columns.append(np.column_stack([level, _before(level), own, _before(own)]))
            weights = [1, -(link.start is not None), *-function.now, *-function.before]
            values.append(np.tile(weights, (periods, 1)))
            constants.append(np.nan_to_num(function.constant))
            constants[-1][0] += link.start or 0
        constant = np.concatenate(constants)
        rows = program.add_rows(stacked(columns, ABSENT), stacked(values, 0.0), constant, constant)
        self._rows = rows.reshape(least.shape)
        self._misses: list[tuple[Bound, str, Indices, str]] = []

    def first_link_prices(self, optimum: Optimum) -> Floats:
        """Linked resources by periods: what a unit more in its first link would save an hour."""
        counts = np.array([len(resource.links) for resource in self.links.resources])
        # A store's other links follow the same energy, with reserve called.
        is_total = np.array([link.start is not None for link in self._each])
        savings = optimum.savings[self._rows] * is_total[:, None]
        return np.asarray(np.add.reduceat(savings, counts.cumsum() - counts))

    def decision_prices(self, optimum: Optimum) -> Floats:
        """Periods by decisions: what the links add to the cost of each."""
        prices = np.zeros(self._decisions.shape)
        for (resource, link), savings in zip(self.links, optimum.savings[self._rows], strict=True):
            own = np.outer(savings, link.function.now)
            own[:-1] += np.outer(savings[1:], link.function.before)
            prices[:, resource.places] -= own
        return prices[:, :-1]

    def priced(self, optimum: Optimum) -> list[str]:
        """The names of the bounds that have a price, the dearest first."""
        savings, worth = optimum.savings[self._rows], dict[str, float]()
        for link, own in zip(self._each, savings, strict=True):
            # A level's reduced cost: positive at its least, and negative at its most.
            reduced = own - (link.start is not None) * np.append(own[1:], 0)
            for side, bound in (1, link.least), (-1, link.most):
                if bound:
                    worth[bound.name] = max(worth.get(bound.name, 0), (side * reduced).max())
        dearest_first = sorted(worth, key=lambda name: -worth[name])
        return [name for name in dearest_first if worth[name] > NEGLIGIBLE_PRICE]

    def soften(self) -> None:
        """Let every bound be passed, at a cost of 1 for each unit and period."""
        program, levels = self.program, self._levels.ravel()
        program.bound_columns(levels, np.full(len(levels), np.inf), -np.inf)
        for (resource, link), level in zip(self.links, self._levels, strict=True):
            least, most = _range(link)
            for side, bound, figure in (-1, link.least, least), (1, link.most, most):
                if bound:
                    missed = program.add_columns(np.ones(len(level)), np.inf)
                    program.add_rows(np.column_stack([level, missed]), [side, -1], side * figure)
                    self._misses.append((bound, link.unit, missed, resource.unit.id))

    def missed(self, optimum: Optimum) -> Iterator[Missed]:
        for bound, unit, columns, resource_id in self._misses:
            yield Missed(bound, unit, optimum.values[columns], resource_id)


def _range(link: Link) -> tuple[Floats, Floats]:
    least, most = (
        np.where(np.isnan(link.function.constant), free, bound.figure if bound else free)
        for bound, free in ((link.least, -np.inf), (link.most, np.inf))
    )
    return least, most


def _before(columns: Indices) -> Indices:
    """Each period's line replaced by that of the period before."""
    return np.concatenate([np.full_like(columns[:1], ABSENT), columns[:-1]])
