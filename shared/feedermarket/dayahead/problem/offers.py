"""One period's offers and bids as arrays, whatever their kind."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, chain
from typing import Self

import numpy as np

from feedermarket.core.arrays import Floats, Indices, Mask, Packed
from feedermarket.core.schema import Model
from feedermarket.dayahead.period import Period
from feedermarket.dayahead.problem.schedule import Schedule
from feedermarket.dayahead.trade import BalancingTrade, Trade


@dataclass(frozen=True)
class Quantities:
    """Quantities that can be taken. `owner` indexes the resources, and then the substation."""

    owner: Indices
    # +1 where taking the quantity injects into the feeder, -1 where it withdraws.
    sign: Floats
    mw: Floats
    # Per MWh taken; negative for the value of demand and for what is paid back.
    cost: Floats

    @classmethod
    def of(cls, rows: Sequence[tuple[float, ...]]) -> Self:
        owner, sign, mw, cost = np.array(rows, dtype=float).reshape(-1, 4).T
        return cls(owner.astype(np.intp), sign, mw, cost)

    def __len__(self) -> int:
        return len(self.owner)

    def slopes(self, by_resource: Floats) -> Floats:
        """Slopes per MW that a resource injects, along the last axis, as slopes per MW taken."""
        return np.asarray(by_resource[..., self.owner] * self.sign)


class LinkPrices(Model):
    """What the other periods add to the cost of each MW of a period's blocks and reserves held."""

    per_block: Packed
    per_reserve: Packed


@dataclass(frozen=True)
class Offers:
    """Energy blocks for the schedule, and the actions that balance a scenario.

    The actions are the reserves, balancing trade, spilling and shedding, in that order. The first
    two are *holdings*, whose room the schedule sets. A scenario is a line of `output_mw`: what
    each uncertain resource would produce or consume if it were left alone.
    """

    trade: Trade
    # By resource.
    sign: Floats
    fixed_mw: Floats
    is_linked: Mask
    # The resources that are a scenario's columns. Those that the policy counts, and their columns.
    uncertain: Indices
    renewables: Indices
    renewable_columns: Indices
    blocks: Quantities
    # Each store's first block, the charging that it gives up. Its next is its discharge.
    store_blocks: Indices
    actions: Quantities
    reserves: slice
    trades: slice
    spills: slice
    sheds: slice
    # The actions that a scenario bounds, and the column that bounds each.
    varying: slice
    varying_columns: Indices
    # By reserve: +1 for an increase of the owner's own output or consumption, -1 for a decrease.
    reserve_direction: Floats
    capacity_price: Floats

    @classmethod
    def of(cls, period: Period) -> Self:
        units = period.resources
        offers = [unit.offer(period.curtailment_costs) for unit in units]
        blocks: list[tuple[float, ...]] = []
        store_blocks, reserves, terms = [], [], []
        # By whether the owner is uncertain.
        spills, sheds = defaultdict(list), defaultdict(list)
        for owner, (unit, offer) in enumerate(zip(units, offers, strict=True)):
            store_blocks += [len(blocks)] * offer.is_two_way
            blocks += [(owner, unit.sign, b.mw, unit.sign * b.price) for b in offer.blocks]
            for direction, reserve in (1, offer.reserve_increase), (-1, offer.reserve_decrease):
                if reserve is not None:
                    sign = unit.sign * direction
                    reserves.append((owner, sign, reserve.mw, sign * reserve.price))
                    terms.append((direction, reserve.capacity_price))
            if offer.spill:
                spills[period.is_uncertain(unit)].append((owner, -1, *offer.spill))
            if offer.shed:
                sheds[period.is_uncertain(unit)].append((owner, 1, *offer.shed))
        trades = [(len(units), way, t.mw, way * t.price) for way, t in period.trade.balancing]
        groups = reserves, trades, spills[False], spills[True], sheds[True], sheds[False]
        first_trade, first_spill, first_varying, first_shed, last_varying, end = accumulate(
            map(len, groups)
        )
        actions = Quantities.of(list(chain(*groups)))
        varying = slice(first_varying, last_varying)
        uncertain = np.flatnonzero([period.is_uncertain(unit) for unit in units])
        renewables = np.flatnonzero([unit.counted_by_policy for unit in units])
        reserve_direction, capacity_price = np.array(terms, dtype=float).reshape(-1, 2).T
        return cls(
            trade=period.trade,
            sign=np.array([unit.sign for unit in units], dtype=float),
            fixed_mw=np.array([offer.fixed_mw for offer in offers], dtype=float),
            uncertain=uncertain,
            renewables=renewables,
            renewable_columns=np.searchsorted(uncertain, renewables),
            blocks=Quantities.of(blocks),
            actions=actions,
            reserves=slice(0, first_trade),
            trades=slice(first_trade, first_spill),
            store_blocks=np.array(store_blocks, dtype=np.intp),
            is_linked=np.array([unit.is_linked(unit) for unit in units], dtype=bool),
            spills=slice(first_spill, first_shed),
            sheds=slice(first_shed, end),
            varying=varying,
            varying_columns=np.searchsorted(uncertain, actions.owner[varying]),
            reserve_direction=reserve_direction,
            capacity_price=capacity_price,
        )

    @property
    def is_dispatchable(self) -> Mask:
        """By resource: whether it has blocks."""
        return np.isin(np.arange(len(self.sign)), self.blocks.owner)

    @property
    def holdings(self) -> slice:
        return slice(0, self.trades.stop)

    @property
    def reserve_owner(self) -> Indices:
        return self.actions.owner[self.reserves]

    def without_costs(self) -> Self:
        """The same quantities, all free: what is left to minimise is infeasibility."""
        return replace(
            self,
            trade=self.trade.model_copy(update={"wholesale_price": 0.0, "export_price": 0.0}),
            blocks=replace(self.blocks, cost=0 * self.blocks.cost),
            actions=replace(self.actions, cost=0 * self.actions.cost),
            capacity_price=0 * self.capacity_price,
        )

    def with_link_prices(self, prices: LinkPrices) -> Self:
        return replace(
            self,
            blocks=replace(self.blocks, cost=self.blocks.cost + prices.per_block),
            capacity_price=self.capacity_price + prices.per_reserve,
        )

    def by_resource(self, owner: Indices, values: Floats) -> Floats:
        """Values summed by their owner."""
        return np.bincount(owner, values, minlength=len(self.sign)).astype(float)

    def split_reserves(self, reserve_mw: Floats) -> tuple[Floats, Floats]:
        """Figures by reserve, as each resource's increase and decrease."""
        increase = self.reserve_direction > 0
        return (
            self.by_resource(self.reserve_owner, reserve_mw * increase),
            self.by_resource(self.reserve_owner, reserve_mw * ~increase),
        )

    def held_mw(self, schedule: Schedule) -> Floats:
        """What a schedule holds of each reserve."""
        return np.where(
            self.reserve_direction > 0,
            schedule.reserve_increase_mw[self.reserve_owner],
            schedule.reserve_decrease_mw[self.reserve_owner],
        )

    def holdings_mw(self, schedule: Schedule) -> Floats:
        return np.append(self.held_mw(schedule), self.trade.balancing_room_mw(schedule.position_mw))

    def traded(self, action_mw: Floats) -> BalancingTrade:
        """The mean over a batch of scenarios. Buying and selling at one price net off."""
        net_mw = action_mw[:, self.trades] @ self.actions.sign[self.trades]
        return BalancingTrade(np.maximum(net_mw, 0).mean(), np.maximum(-net_mw, 0).mean())

    def room_mw(self, energy_mw: Floats) -> Floats:
        """How much of each reserve offer fits beside its owner's energy, by (4)–(11)."""
        capacity_mw = self.by_resource(self.blocks.owner, self.blocks.mw)[self.reserve_owner]
        own_mw = (energy_mw - self.fixed_mw)[self.reserve_owner]
        fits_mw = np.where(self.reserve_direction > 0, capacity_mw - own_mw, own_mw)
        return np.clip(fits_mw, 0, self.actions.mw[self.reserves])

    def schedule(self, position_mw: float, energy_mw: Floats, held_mw: Floats) -> Schedule:
        """A schedule that holds `held_mw` of priced and linked reserves, and all that fits else."""
        room_mw = self.room_mw(energy_mw)
        is_chosen = (self.capacity_price > 0) | self.is_linked[self.reserve_owner]
        held_mw = np.where(is_chosen, np.clip(held_mw, 0, room_mw), room_mw)
        increase_mw, decrease_mw = self.split_reserves(held_mw)
        return Schedule(
            import_mw=max(position_mw, 0.0),
            export_mw=min(max(-position_mw, 0.0), self.trade.export_limit_mw),
            energy_mw=energy_mw,
            reserve_increase_mw=increase_mw,
            reserve_decrease_mw=decrease_mw,
        )

    def between(self, start: Schedule, end: Schedule, share: float) -> Schedule:
        """The schedule that is this share of the way from one to another."""
        weights, ends = np.array([1 - share, share]), (start, end)
        return self.schedule(
            float(weights @ [own.position_mw for own in ends]),
            weights @ [own.energy_mw for own in ends],
            weights @ [self.held_mw(own) for own in ends],
        )

    def fill_blocks(self, energy_mw: Floats) -> Floats:
        """Each block's part of its owner's energy: blocks fill in their order."""
        before_mw = self.blocks.mw.cumsum() - self.blocks.mw
        before_mw -= before_mw[np.searchsorted(self.blocks.owner, self.blocks.owner)]
        taken_mw = (energy_mw - self.fixed_mw)[self.blocks.owner]
        return np.asarray(np.clip(taken_mw - before_mw, 0, self.blocks.mw))

    def schedule_cost(self, schedule: Schedule) -> float:
        """The first term of (1), per hour."""
        return float(
            self.trade.hourly_cost(schedule.position_mw)
            + self.blocks.cost @ self.fill_blocks(schedule.energy_mw)
            + self.capacity_price @ self.held_mw(schedule)
        )

    def injection_mw(self, schedule: Schedule) -> Floats:
        """By resource."""
        return self.sign * schedule.energy_mw

    def net_mw(self, output_mw: Floats) -> Floats:
        """By scenario: what the uncertain resources inject in all."""
        return np.asarray((output_mw * self.sign[self.uncertain]).sum(axis=1))

    def bands(self, output_mw: Floats, most: int) -> Indices:
        """By scenario: its band, of at most so many that are alike in size and rise in `net_mw`."""
        rank = np.argsort(np.argsort(self.net_mw(output_mw), kind="stable"))
        return rank * min(most, len(rank)) // len(rank)

    def renewable_mw(self, output_mw: Floats) -> Floats:
        """Scenarios by renewables."""
        return output_mw[..., self.renewable_columns]

    def surprise_mw(self, energy_mw: Floats, output_mw: Floats) -> Floats:
        """Scenarios by uncertain resources: their injection beyond that of some energies."""
        return np.asarray((output_mw - energy_mw[self.uncertain]) * self.sign[self.uncertain])

    def available_mw(self, schedule: Schedule, output_mw: Floats) -> Floats:
        """Scenarios by actions: the bounds (32)–(37)."""
        available_mw = np.tile(self.actions.mw, (len(output_mw), 1))
        available_mw[:, self.holdings] = self.holdings_mw(schedule)
        available_mw[:, self.varying] = output_mw[:, self.varying_columns]
        return available_mw

    def deviation_mw(self, schedule: Schedule, output_mw: Floats, action_mw: Floats) -> Floats:
        """Scenarios by resources: the injection beyond the schedule's."""
        deviation_mw = np.zeros((len(output_mw), len(self.sign)))
        deviation_mw[:, self.uncertain] = self.surprise_mw(schedule.energy_mw, output_mw)
        # A resource has at most one action of each sign, so neither sum meets an owner twice.
        used = np.asarray(action_mw.any(axis=0))
        used[self.trades] = False
        for sign in 1, -1:
            some = np.flatnonzero(used & (self.actions.sign == sign))
            deviation_mw[:, self.actions.owner[some]] += sign * action_mw[:, some]
        return deviation_mw
