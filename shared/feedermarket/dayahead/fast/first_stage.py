"""The first stage, (2)–(25), as the start of a linear program.

Each limit in use has a *loading* column: its excess under the dispatchable resources and the fixed
loads. The schedule's row adds the scheduled renewables to it, and a scenario's row adds the actual
ones, so the dense part of a limit is written once for both stages.
"""

import numpy as np

from feedermarket.core.arrays import Floats, Indices
from feedermarket.dayahead.problem.engine import Damping, Schedule
from feedermarket.dayahead.problem.limit_rows import LimitRows
from feedermarket.dayahead.problem.offers import Book
from feedermarket.grid.radial.network import PURCHASE
from feedermarket.numerics.linear_program import ABSENT, LinearProgram, Optimum


class FirstStage:
    def __init__(self, book: Book, limits: LimitRows, cap_mw: Floats, required_mw: float) -> None:
        self.book, self.limits = book, limits
        self.program = program = LinearProgram()
        self.blocks = program.add_columns(book.blocks.cost, book.blocks.mw)  # (2), (3)
        self.held = program.add_columns(book.capacity_price, book.actions.mw[book.reserves])
        self.sites = program.add_columns(np.zeros(len(cap_mw)), cap_mw)  # (12)
        [self.purchase] = program.add_columns(np.array([book.wholesale_price]), np.inf)  # (21)
        self._fit_reserves()
        # (23)–(25) are one row: the scheduled total is at least the required one.
        [self.policy] = program.add_rows(self.sites[None], -1.0, -required_mw or np.inf)

        self._fixed_excess = limits.excess(-book.fixed_mw)
        # The network rows in use, PURCHASE first, with their columns and the schedule's rows.
        self.rows = self.loading = self.schedule_rows = np.empty(0, dtype=np.intp)
        self.use(np.array([PURCHASE]))
        self._damped = self._damping_rows = self._moves = np.empty(0, dtype=np.intp)
        self._move_costs = np.empty(0)

    def use(self, rows: Indices) -> Indices:
        """Enforce these network rows in the schedule, and give their positions in `self.rows`."""
        position = {row: index for index, row in enumerate(self.rows.tolist())}
        if new := [row for row in rows.tolist() if row not in position]:
            position.update({row: index for index, row in enumerate(new, len(position))})
            self._add_limits(np.array(new))
        return np.array([position[row] for row in rows.tolist()], dtype=np.intp)

    def hold_near(self, schedule: Schedule, share: float) -> None:
        """Keep each block within this share of its size of its part in a schedule."""
        size_mw, block_mw = self.book.blocks.mw, self.book.fill_blocks(schedule.energy_mw)
        lower, upper = (np.clip(block_mw + s * share * size_mw, 0, size_mw) for s in (-1, 1))
        self.program.bound_columns(self.blocks, upper, lower)

    def damp(self, damping: Damping) -> None:
        """For each damped item: its quantity = its centre + the segments moved up − those down."""
        buses, blocks = self.limits.network.tree.size, self.book.blocks
        self._damped = items = np.flatnonzero(np.isfinite(damping.widths_mw[:, 0]))
        item_of = np.append(self.limits.bus[blocks.owner], buses + np.arange(len(self.sites)))
        columns = np.where(item_of == items[:, None], np.append(self.blocks, self.sites), ABSENT)
        signs, centre_mw = (
            np.append(blocks.sign, np.ones(len(self.sites))),
            damping.centre_mw[items],
        )
        self._damping_rows = self.program.add_rows(columns, signs, centre_mw, centre_mw)
        rows = np.repeat(self._damping_rows, len(damping.slopes))[:, None]
        slopes, widths_mw = np.tile(damping.slopes, len(items)), damping.widths_mw[items].ravel()
        moves = [self.program.add_columns(slopes, widths_mw, rows=rows, values=s) for s in (-1, 1)]
        self._moves, self._move_costs = np.concatenate(moves), np.tile(slopes, 2)

    def damping_cost(self, optimum: Optimum) -> float:
        return float(self._move_costs @ optimum.values[self._moves])

    def damping_prices(self, optimum: Optimum) -> Floats:
        """What the damping adds to the price at each bus."""
        buses = self.limits.network.tree.size
        prices = np.zeros(buses + len(self.sites))
        prices[self._damped] = -optimum.savings[self._damping_rows]
        return prices[:buses]

    def energy_mw(self, optimum: Optimum) -> Floats:
        book, values = self.book, np.maximum(optimum.values, 0)
        energy_mw = book.fixed_mw + book.by_resource(book.blocks.owner, values[self.blocks])
        energy_mw[book.sites] = values[self.sites]
        return energy_mw

    def schedule(self, optimum: Optimum) -> Schedule:
        values = optimum.values
        return self.book.schedule(values[self.purchase], self.energy_mw(optimum), values[self.held])

    def broken(self, optimum: Optimum) -> Indices:
        """Limits that the schedule breaks and that are not yet enforced; the worst of them."""
        excess = self.limits.schedule_excess(self.book.sign * self.energy_mw(optimum))
        excess[self.rows] = 0
        return self.limits.network.worst(excess)

    def _fit_reserves(self) -> None:
        """(4)–(7): energy + increase ≤ capacity, and decrease − energy ≤ 0."""
        book = self.book
        first = np.searchsorted(book.blocks.owner, book.reserve_owner)
        count = np.searchsorted(book.blocks.owner, book.reserve_owner, side="right") - first
        step = np.arange(count.max(initial=0))
        own_blocks = np.where(step < count[:, None], first[:, None] + step, ABSENT)
        direction = book.reserve_direction
        capacity_mw = book.by_resource(book.blocks.owner, book.blocks.mw)[book.reserve_owner]
        self.program.add_rows(
            np.column_stack([self.held, own_blocks]),
            np.column_stack([np.ones(len(direction)), np.outer(direction, np.ones(len(step)))]),
            upper=np.where(direction > 0, capacity_mw, 0),
        )

    def _add_limits(self, rows: Indices) -> None:
        """(13)–(20). The purchase row nets off the purchase, and must come to exactly 0."""
        book, count = self.book, len(rows)
        coefficients = self.limits.coefficients(rows)
        loading = self.program.add_columns(np.zeros(count), np.inf, lower=-np.inf)
        per_block = coefficients[:, book.blocks.owner] * book.blocks.sign
        dispatch = np.tile(np.append(self.blocks, self.purchase), (count, 1))
        self.program.add_rows(
            np.column_stack([loading, dispatch]),
            np.column_stack([np.ones(count), -per_block, rows == PURCHASE]),
            upper=self._fixed_excess[rows],
            lower=self._fixed_excess[rows],
        )
        per_site, upper = coefficients[:, book.sites], -self.limits.schedule_margin[rows]
        per_site[rows == PURCHASE] += self.limits.schedule_purchase[book.sites]
        schedule_rows = self.program.add_rows(
            np.column_stack([loading, np.tile(self.sites, (count, 1))]),
            np.column_stack([np.ones(count), per_site]),
            upper=upper,
            lower=np.where(rows == PURCHASE, upper, -np.inf),
        )
        self.rows = np.append(self.rows, rows)
        self.loading = np.append(self.loading, loading)
        self.schedule_rows = np.append(self.schedule_rows, schedule_rows)
