"""One period's offers and bids as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from feedermarket.core.arrays import Floats, Indices, Mask
from feedermarket.core.horizon import at
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.problem.engine import Schedule
from feedermarket.dayahead.resources.kinds import Dispatchable, FixedLoad, Renewable


@dataclass(frozen=True)
class Offers:
    """Quantities that can be taken. `owner` indexes the resources."""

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


@dataclass(frozen=True)
class Book:
    """Energy blocks for the schedule, and the actions that balance a scenario.

    The actions are the reserves, then spilling each renewable site, then shedding each fixed load.
    """

    hours: float
    wholesale_price: float
    # By resource.
    sign: Floats
    fixed_mw: Floats
    blocks: Offers
    actions: Offers
    reserves: slice
    spills: slice
    sheds: slice
    # By reserve: +1 for an increase of the owner's own output or consumption, -1 for a decrease.
    reserve_direction: Floats
    capacity_price: Floats

    @classmethod
    def of(cls, case: Case) -> Self:
        """The book of a case of one period."""
        blocks, reserves, spills, sheds, terms = [], [], [], [], []
        fixed_mw = np.zeros(len(case.resources))
        for owner, unit in enumerate(case.resources):
            if isinstance(unit, Dispatchable):
                for block in unit.blocks:
                    blocks.append((owner, unit.sign, at(block.mw), unit.sign * at(block.price)))
                for direction, offer in (1, unit.reserve_increase), (-1, unit.reserve_decrease):
                    if offer is not None:
                        sign = unit.sign * direction
                        reserves.append((owner, sign, at(offer.mw), sign * at(offer.price)))
                        terms.append((direction, at(offer.capacity_price)))
            elif isinstance(unit, Renewable):
                cost = case.spill_cost if unit.spill_cost is None else unit.spill_cost
                spills.append((owner, -1, at(unit.capacity_mw), at(cost)))
            elif isinstance(unit, FixedLoad):
                cost = case.shed_cost if unit.shed_cost is None else unit.shed_cost
                sheds.append((owner, 1, at(unit.mw), at(cost)))
                fixed_mw[owner] = at(unit.mw)
        actions = reserves + spills + sheds
        first_shed = len(actions) - len(sheds)
        reserve_direction, capacity_price = np.array(terms, dtype=float).reshape(-1, 2).T
        return cls(
            hours=case.period_hours,
            wholesale_price=at(case.wholesale_price),
            sign=np.array([unit.sign for unit in case.resources], dtype=float),
            fixed_mw=fixed_mw,
            blocks=Offers.of(blocks),
            actions=Offers.of(actions),
            reserves=slice(0, len(reserves)),
            spills=slice(len(reserves), first_shed),
            sheds=slice(first_shed, len(actions)),
            reserve_direction=reserve_direction,
            capacity_price=capacity_price,
        )

    @property
    def sites(self) -> Indices:
        """The renewables among the resources."""
        return self.actions.owner[self.spills]

    @property
    def is_dispatchable(self) -> Mask:
        """By resource: whether it has blocks."""
        return np.isin(np.arange(len(self.sign)), self.blocks.owner)

    @property
    def reserve_owner(self) -> Indices:
        return self.actions.owner[self.reserves]

    def without_costs(self) -> Self:
        """The same quantities, all free: what is left to minimise is infeasibility."""
        return replace(
            self,
            wholesale_price=0.0,
            blocks=replace(self.blocks, cost=0 * self.blocks.cost),
            actions=replace(self.actions, cost=0 * self.actions.cost),
            capacity_price=0 * self.capacity_price,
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

    def room_mw(self, energy_mw: Floats) -> Floats:
        """How much of each reserve offer fits beside its owner's energy, by (4)–(11)."""
        capacity_mw = self.by_resource(self.blocks.owner, self.blocks.mw)[self.reserve_owner]
        own_mw = energy_mw[self.reserve_owner]
        fits_mw = np.where(self.reserve_direction > 0, capacity_mw - own_mw, own_mw)
        return np.clip(fits_mw, 0, self.actions.mw[self.reserves])

    def schedule(self, import_mw: float, energy_mw: Floats, held_mw: Floats) -> Schedule:
        """A schedule that holds `held_mw` of priced reserves, and all that fits of free ones."""
        room_mw = self.room_mw(energy_mw)
        held_mw = np.where(self.capacity_price > 0, np.clip(held_mw, 0, room_mw), room_mw)
        increase_mw, decrease_mw = self.split_reserves(held_mw)
        return Schedule(
            import_mw=max(import_mw, 0.0),
            energy_mw=energy_mw,
            reserve_increase_mw=increase_mw,
            reserve_decrease_mw=decrease_mw,
        )

    def fill_blocks(self, energy_mw: Floats) -> Floats:
        """Each block's part of its owner's energy: blocks fill in their price order."""
        before_mw = self.blocks.mw.cumsum() - self.blocks.mw
        before_mw -= before_mw[np.searchsorted(self.blocks.owner, self.blocks.owner)]
        block_mw: Floats = np.clip(energy_mw[self.blocks.owner] - before_mw, 0, self.blocks.mw)
        return block_mw

    def schedule_cost(self, schedule: Schedule) -> float:
        """The first term of (1), per hour."""
        return float(
            self.wholesale_price * schedule.import_mw
            + self.blocks.cost @ self.fill_blocks(schedule.energy_mw)
            + self.capacity_price @ self.held_mw(schedule)
        )

    def available_mw(self, schedule: Schedule, output_mw: Floats) -> Floats:
        """Scenarios by actions: the bounds (32)–(37)."""
        available_mw = np.tile(self.actions.mw, (len(output_mw), 1))
        available_mw[:, self.reserves] = self.held_mw(schedule)
        available_mw[:, self.spills] = output_mw
        return available_mw

    def deviation_mw(self, schedule: Schedule, output_mw: Floats, action_mw: Floats) -> Floats:
        """Scenarios by resources: the injection beyond the schedule's."""
        deviation_mw = np.zeros((len(output_mw), len(self.sign)))
        deviation_mw[:, self.sites] = output_mw - schedule.energy_mw[self.sites]
        # A resource has at most one action of each sign, so neither sum meets an owner twice.
        used = action_mw.any(axis=0)
        for sign in 1, -1:
            some = np.flatnonzero(used & (self.actions.sign == sign))
            deviation_mw[:, self.actions.owner[some]] += sign * action_mw[:, some]
        return deviation_mw
