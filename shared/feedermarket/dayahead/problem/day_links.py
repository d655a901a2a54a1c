"""Every link of a day, with where its resource's decisions stand among each period's offers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from feedermarket.core.arrays import Floats, Indices, Mask
from feedermarket.dayahead.problem.offers import Offers
from feedermarket.dayahead.problem.schedule import Schedule
from feedermarket.dayahead.resources import Resource
from feedermarket.dayahead.resources.links import Link
from feedermarket.numerics.linear_program import ABSENT
from feedermarket.numerics.tolerances import NEGLIGIBLE_MW


@dataclass(frozen=True)
class LinkedResource:
    unit: Resource
    # Its place among a period's resources.
    owner: int
    # Its decisions' places among a period's blocks and then reserves; ABSENT for one not offered.
    places: Indices
    links: list[Link]


class DayLinks:
    def __init__(
        self, units: Sequence[Resource], offers: Sequence[Offers], hours: float, *, with_cuts: bool
    ) -> None:
        """`units` are the linked resources, in the order of the periods' own."""
        self.offers, first = offers, offers[0]
        self.resources = []
        owners = np.flatnonzero(first.is_linked).tolist() if units else []
        for unit, owner in zip(units, owners, strict=True):
            places = np.flatnonzero(first.blocks.owner == owner).tolist()
            for direction in 1, -1:
                own = (first.reserve_owner == owner) & (first.reserve_direction == direction)
                places.append(len(first.blocks) + own.argmax() if own.any() else ABSENT)
            links = list(unit.links(len(offers), hours))
            links += unit.cuts(len(offers), hours) if with_cuts else ()
            self.resources.append(LinkedResource(unit, owner, np.array(places), links))

    def __iter__(self) -> Iterator[tuple[LinkedResource, Link]]:
        return ((resource, link) for resource in self.resources for link in resource.links)

    def decisions_mw(self, schedules: Sequence[Schedule]) -> Floats:
        """Periods by blocks and then reserves held. A last column of 0 answers for ABSENT."""
        return np.array(
            [
                [*offers.fill_blocks(schedule.energy_mw), *offers.held_mw(schedule), 0.0]
                for offers, schedule in zip(self.offers, schedules, strict=True)
            ]
        )

    def broken(self, schedules: Sequence[Schedule]) -> Mask:
        """By resource: whether these schedules pass one of its bounds."""
        decisions_mw = self.decisions_mw(schedules)
        broken = np.zeros(len(self.offers[0].sign), dtype=bool)
        for resource, link in self:
            values = link.at(decisions_mw[:, resource.places])
            for side, bound in (-1, link.least), (1, link.most):
                if bound and (side * (values - bound.figure) > NEGLIGIBLE_MW).any():
                    broken[resource.owner] = True
        return broken
