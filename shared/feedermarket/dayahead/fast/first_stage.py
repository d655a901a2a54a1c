"""The first stage, (2)–(25), as the start of a linear program.

The balance and each limit in use have a *loading* column: their excess under the blocks and the
fixed quantities. The schedule's row adds the scheduled renewables to it, and a scenario's row adds
its outcomes, so the dense part of a limit is written once for both stages.
"""

import numpy as np
from numpy.typing import ArrayLike

from feedermarket.core.arrays import Floats, Indices
from feedermarket.dayahead.engine import Damping
from feedermarket.dayahead.problem.by_row import ByRow
from feedermarket.dayahead.problem.limit_rows import LimitRows
from feedermarket.dayahead.problem.offers import Offers
from feedermarket.dayahead.problem.schedule import Schedule
from feedermarket.numerics.linear_program import ABSENT, LinearProgram, Optimum


class FirstStage:
    def __init__(
        self, offers: Offers, limits: LimitRows, cap_mw: Floats, required_mw: float
    ) -> None:
        self.offers, self.limits = offers, limits
        self.program = program = LinearProgram()
        self.blocks = program.add_columns(offers.blocks.cost, offers.blocks.mw)  # (2), (3)
        self.held = program.add_columns(offers.capacity_price, offers.actions.mw[offers.reserves])
        self.renewables = program.add_columns(np.zeros(len(cap_mw)), cap_mw)  # (12)
        [self.purchase] = program.add_columns(
            np.array([offers.trade.wholesale_price]), np.inf
        )  # (21)
        self._fit_reserves()
        # (23)–(25) are one row: the scheduled total is at least the required one.
        [self.policy] = program.add_rows(self.renewables[None], -1.0, -required_mw or np.inf)

        self._fixed = limits.state(offers.sign * offers.fixed_mw)
        # The limits in use. For the balance and then for each of them: its column, and its row.
        self.rows = self.loading = self.schedule_rows = np.empty(0, dtype=np.intp)
        self._add_balance()
        self._damped = self._damping_rows = self._moves = np.empty(0, dtype=np.intp)
        self._move_costs = np.empty(0)

    def use(self, rows: Indices) -> Indices:
        """Enforce these limits in the schedule, and give their places in `self.loading`."""
        place = {row: index for index, row in enumerate(self.rows.tolist(), 1)}
        if new := [row for row in rows.tolist() if row not in place]:
            place.update({row: index for index, row in enumerate(new, len(self.loading))})
            self._add_limits(np.array(new))
        return np.array([place[row] for row in rows.tolist()], dtype=np.intp)

    def prices(self, optimum: Optimum) -> ByRow:
        return ByRow(self.rows, optimum.savings[self.schedule_rows])

    def hold_near(self, schedule: Schedule, share: float) -> None:
        """Keep each block within this share of its size of its part in a schedule."""
        size_mw, block_mw = self.offers.blocks.mw, self.offers.fill_blocks(schedule.energy_mw)
        lower, upper = (np.clip(block_mw + s * share * size_mw, 0, size_mw) for s in (-1, 1))
        self.program.bound_columns(self.blocks, upper, lower)

    def damp(self, damping: Damping) -> None:
        """For each damped item: its quantity = its centre + the segments moved up − those down."""
        buses, blocks = len(self.limits.network.buses), self.offers.blocks
        self._damped = items = np.flatnonzero(np.isfinite(damping.widths_mw[:, 0]))
        item_of = np.append(self.limits.bus[blocks.owner], buses + np.arange(len(self.renewables)))
        columns = np.where(
            item_of == items[:, None], np.append(self.blocks, self.renewables), ABSENT
        )
        signs, centre_mw = (
            np.append(blocks.sign, np.ones(len(self.renewables))),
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
        buses = len(self.limits.network.buses)
        prices = np.zeros(buses + len(self.renewables))
        prices[self._damped] = -optimum.savings[self._damping_rows]
        return prices[:buses]

    def energy_mw(self, optimum: Optimum) -> Floats:
        offers, values = self.offers, np.maximum(optimum.values, 0)
        energy_mw = offers.fixed_mw + offers.by_resource(offers.blocks.owner, values[self.blocks])
        energy_mw[offers.renewables] = values[self.renewables]
        return energy_mw

    def schedule(self, optimum: Optimum) -> Schedule:
        values = optimum.values
        return self.offers.schedule(
            values[self.purchase], self.energy_mw(optimum), values[self.held]
        )

    def broken(self, optimum: Optimum) -> Indices:
        """Limits that the schedule breaks and that are not yet enforced; the worst of them."""
        excess = self.limits.schedule_excess(self.offers.sign * self.energy_mw(optimum))
        excess[self.rows] = 0
        return self.limits.network.worst(excess)

    def _fit_reserves(self) -> None:
        """(4)–(7): energy + increase ≤ capacity, and decrease − energy ≤ 0."""
        offers = self.offers
        first = np.searchsorted(offers.blocks.owner, offers.reserve_owner)
        count = np.searchsorted(offers.blocks.owner, offers.reserve_owner, side="right") - first
        step = np.arange(count.max(initial=0))
        own_blocks = np.where(step < count[:, None], first[:, None] + step, ABSENT)
        direction = offers.reserve_direction
        capacity_mw = offers.by_resource(offers.blocks.owner, offers.blocks.mw)[
            offers.reserve_owner
        ]
        self.program.add_rows(
            np.column_stack([self.held, own_blocks]),
            np.column_stack([np.ones(len(direction)), np.outer(direction, np.ones(len(step)))]),
            upper=np.where(direction > 0, capacity_mw, 0),
        )

    def _add_balance(self) -> None:
        """(13), (15): the intake less the purchase comes to nothing."""
        limits = self.limits
        self._add_rows(
            limits.intake_slopes[None],
            fixed=limits.network.intake_mw(self._fixed),
            per_purchase=-1,
            per_renewable=(limits.intake_slopes + limits.extra_purchase)[None],
            bounds=(-limits.extra_purchase_mw, -limits.extra_purchase_mw),
        )

    def _add_limits(self, rows: Indices) -> None:
        """(17)–(20)."""
        limits = self.limits
        coefficients = limits.coefficients(rows)
        self._add_rows(
            coefficients,
            fixed=limits.network.excess(self._fixed)[rows],
            per_purchase=0,
            per_renewable=coefficients,
            bounds=(-limits.schedule_margin[rows], -np.inf),
        )
        self.rows = np.append(self.rows, rows)

    def _add_rows(
        self,
        coefficients: Floats,
        fixed: Floats,
        per_purchase: float,
        per_renewable: Floats,
        bounds: tuple[ArrayLike, ArrayLike],
    ) -> None:
        """Define some loading columns, and bound each with the scheduled renewables added."""
        offers, program, count = self.offers, self.program, len(coefficients)
        loading, ones = program.add_columns(np.zeros(count), np.inf, lower=-np.inf), np.ones(count)
        dispatch = np.tile(np.append(self.blocks, self.purchase), (count, 1))
        program.add_rows(
            np.column_stack([loading, dispatch]),
            np.column_stack([ones, -offers.blocks.slopes(coefficients), -per_purchase * ones]),
            upper=fixed,
            lower=fixed,
        )
        rows = program.add_rows(
            np.column_stack([loading, np.tile(self.renewables, (count, 1))]),
            np.column_stack([ones, per_renewable[:, offers.renewables]]),
            *bounds,
        )
        self.loading = np.append(self.loading, loading)
        self.schedule_rows = np.append(self.schedule_rows, rows)
