"""The first stage, (2)–(25), as the start of a linear program.

The balance and each limit in use have a *loading* column: their excess under the blocks and the
fixed quantities. The schedule's row adds the scheduled renewables to it, and a scenario's row adds
its outcomes, so the dense part of a limit is written once for both stages.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from feedermarket.core.arrays import Floats, Indices
from feedermarket.dayahead.engine import Damping, PeriodProblem
from feedermarket.dayahead.problem.by_row import ByRow
from feedermarket.dayahead.problem.offers import Offers
from feedermarket.dayahead.problem.schedule import Schedule
from feedermarket.numerics.linear_program import ABSENT, LinearProgram, Optimum


class FirstStage:
    def __init__(self, program: LinearProgram, offers: Offers, problem: PeriodProblem) -> None:
        """`offers` are the problem's own, or the same with other costs."""
        self.program, self.offers, self.limits = program, offers, problem.model.limits
        limits, trade, (required_mw, cap_mw) = self.limits, offers.trade, problem.policy_terms()
        self.blocks = program.add_columns(offers.blocks.cost, offers.blocks.mw)  # (2), (3)
        self.holding_costs = np.append(offers.capacity_price, np.zeros(len(trade.balancing)))
        self.held = program.add_columns(self.holding_costs, offers.actions.mw[offers.holdings])
        self.renewables = program.add_columns(np.zeros(len(cap_mw)), cap_mw)  # (12)
        # (21). The purchase, and any export: each with what it adds to the position.
        self._ways = np.array([1.0, -1.0] if trade.export_limit_mw else [1.0])
        prices, most_mw = np.array(
            [(trade.wholesale_price, np.inf), (-trade.export_price, trade.export_limit_mw)]
        )[: len(self._ways)].T
        self._position = program.add_columns(prices, most_mw)
        self._fit_reserves()
        self._fit_sale()
        self._share_stores_time()
        # By block: its bounds, which a store's direction or a kept schedule may narrow.
        self._least_mw, self._most_mw = np.zeros(len(offers.blocks)), offers.blocks.mw.copy()
        if problem.kept:
            self._keep(problem.kept)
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

    @property
    def decisions(self) -> Indices:
        """The columns that links may name."""
        return np.append(self.blocks, self.held[self.offers.reserves])

    def hold_near(self, schedule: Schedule, share: float) -> None:
        """Keep each block within this share of its size of its part in a schedule."""
        size_mw, block_mw = self.offers.blocks.mw, self.offers.fill_blocks(schedule.energy_mw)
        lower, upper = (
            np.clip(block_mw + side * share * size_mw, self._least_mw, self._most_mw)
            for side in (-1, 1)
        )
        self.program.bound_columns(self.blocks, upper, lower)

    def direct(self, directions: Floats) -> None:
        """Let each store only discharge (+1), only charge (-1), or do either (0)."""
        given_up, size_mw = self.offers.store_blocks, self.offers.blocks.mw
        self._least_mw[given_up] = size_mw[given_up] * (directions > 0)
        self._most_mw[given_up + 1] = size_mw[given_up + 1] * (directions >= 0)
        self.program.bound_columns(self.blocks, self._most_mw, self._least_mw)

    def damp(self, damping: Damping) -> None:
        """For each damped item: its quantity = its centre + the segments moved up − those down."""
        offers, renewables = self.offers, len(self.renewables)
        self._damped = items = np.flatnonzero(np.isfinite(damping.widths_mw[:, 0]))
        floor_mw = self.limits.at_ports(offers.sign * offers.fixed_mw * offers.is_dispatchable)
        centre_mw = (damping.centre_mw - np.append(floor_mw, np.zeros(renewables)))[items]
        ports, sites = items[items < len(floor_mw)], items[items >= len(floor_mw)] - len(floor_mw)
        shares = self.limits.network.places.shares[:, self.limits.place[offers.blocks.owner]]
        weights = block_diag(
            shares[ports].toarray() * offers.blocks.sign, np.eye(renewables)[sites]
        )
        columns = np.where(weights != 0, np.append(self.blocks, self.renewables), ABSENT)
        self._damping_rows = self.program.add_rows(columns, weights, centre_mw, centre_mw)
        rows = np.repeat(self._damping_rows, len(damping.slopes))[:, None]
        slopes, widths_mw = np.tile(damping.slopes, len(items)), damping.widths_mw[items].ravel()
        moves = [self.program.add_columns(slopes, widths_mw, rows=rows, values=s) for s in (-1, 1)]
        self._moves, self._move_costs = np.concatenate(moves), np.tile(slopes, 2)

    def damping_cost(self, optimum: Optimum) -> float:
        return float(self._move_costs @ optimum.values[self._moves])

    def damping_prices(self, optimum: Optimum) -> Floats:
        """What the damping adds to the price at each place."""
        places = self.limits.network.places
        prices = np.zeros(len(places) + len(self.renewables))
        prices[self._damped] = -optimum.savings[self._damping_rows]
        return np.asarray(prices[: len(places)] @ places.shares)

    def energy_mw(self, optimum: Optimum) -> Floats:
        offers, block_mw = self.offers, np.maximum(optimum.values[self.blocks], 0)
        energy_mw = offers.fixed_mw + offers.by_resource(offers.blocks.owner, block_mw)
        energy_mw[offers.renewables] = np.maximum(optimum.values[self.renewables], 0)
        return energy_mw

    def schedule(self, optimum: Optimum) -> Schedule:
        position_mw = float(optimum.values[self._position] @ self._ways)
        held_mw = optimum.values[self.held[self.offers.reserves]]
        return self.offers.schedule(position_mw, self.energy_mw(optimum), held_mw)

    def store_mw(self, optimum: Optimum) -> tuple[Floats, Floats]:
        """Each store's charge and its discharge."""
        given_up, block_mw = self.offers.store_blocks, optimum.values[self.blocks]
        return (self.offers.blocks.mw - block_mw)[given_up], block_mw[given_up + 1]

    def both_ways_cost(self, optimum: Optimum) -> float:
        """What stores that charge and discharge at once add to the cost of their net output."""
        cost, given_up = self.offers.blocks.cost, self.offers.store_blocks
        return float(np.minimum(*self.store_mw(optimum)) @ (cost[given_up + 1] - cost[given_up]))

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
        places = np.where(step < count[:, None], first[:, None] + step, ABSENT)
        own_blocks = np.append(self.blocks, ABSENT)[places]
        direction = offers.reserve_direction
        capacity_mw = offers.by_resource(offers.blocks.owner, offers.blocks.mw)[
            offers.reserve_owner
        ]
        self.program.add_rows(
            np.column_stack([self.held[offers.reserves], own_blocks]),
            np.column_stack([np.ones(len(direction)), np.outer(direction, np.ones(len(step)))]),
            upper=np.where(direction > 0, capacity_mw, 0),
        )

    def _fit_sale(self) -> None:
        """The balancing sale, which is the last holding, less the position ≤ the export limit."""
        if (trade := self.offers.trade).balancing_sale:
            columns = np.append(self.held[-1], self._position)[None]
            self.program.add_rows(columns, [1, *-self._ways], trade.export_limit_mw)

    def _share_stores_time(self) -> None:
        """charge / charge_mw + discharge / discharge_mw ≤ 1, with no division."""
        pairs = np.column_stack([self.offers.store_blocks, self.offers.store_blocks + 1])
        size_mw = self.offers.blocks.mw[pairs]
        is_two_way = size_mw.all(axis=1)
        shares = size_mw[is_two_way] / size_mw[is_two_way].max(axis=1, keepdims=True, initial=0)
        self.program.add_rows(self.blocks[pairs[is_two_way]], shares[:, ::-1] * [-1, 1], 0.0)

    def _keep(self, schedule: Schedule) -> None:
        offers = self.offers
        blocks, reserves = (
            offers.is_linked[offers.blocks.owner],
            offers.is_linked[offers.reserve_owner],
        )
        block_mw, held_mw = offers.fill_blocks(schedule.energy_mw), offers.held_mw(schedule)
        self._least_mw[blocks] = self._most_mw[blocks] = block_mw[blocks]
        self.program.bound_columns(self.blocks, self._most_mw, self._least_mw)
        held = self.held[offers.reserves][reserves]
        self.program.bound_columns(held, held_mw[reserves], held_mw[reserves])

    def _add_balance(self) -> None:
        """(13), (15): the intake less the position comes to nothing."""
        limits = self.limits
        self._add_rows(
            limits.intake_slopes[None],
            fixed=limits.network.intake_mw(self._fixed),
            per_position=-1,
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
            per_position=0,
            per_renewable=coefficients,
            bounds=(-limits.schedule_margin[rows], -np.inf),
        )
        self.rows = np.append(self.rows, rows)

    def _add_rows(
        self,
        coefficients: Floats,
        fixed: Floats,
        per_position: float,
        per_renewable: Floats,
        bounds: tuple[ArrayLike, ArrayLike],
    ) -> None:
        """Define some loading columns, and bound each with the scheduled renewables added."""
        offers, program, count = self.offers, self.program, len(coefficients)
        loading, ones = program.add_columns(np.zeros(count), np.inf, lower=-np.inf), np.ones(count)
        dispatch = np.tile(np.append(self.blocks, self._position), (count, 1))
        program.add_rows(
            np.column_stack([loading, dispatch]),
            np.column_stack(
                [
                    ones,
                    -offers.blocks.slopes(coefficients),
                    -per_position * np.outer(ones, self._ways),
                ]
            ),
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
