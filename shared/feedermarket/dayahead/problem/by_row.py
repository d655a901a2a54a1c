"""Figures for the power balance and for the limits that matter."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from feedermarket.core.arrays import Floats, Indices, Packed, PackedIndices
from feedermarket.grid.network import Network


@dataclass(frozen=True)
class ByRow:
    """A price or an amount for the balance at the substation, and for some of a network's rows."""

    rows: PackedIndices
    # The balance and then the rows, along the last axis. Any first axis is the scenarios.
    table: Packed

    @classmethod
    def of(cls, balance: Floats | float, rows: Indices, limits: Floats) -> Self:
        return cls(rows, np.concatenate([np.asarray(balance)[..., None], limits], axis=-1))

    @property
    def balance(self) -> Floats:
        return self.table[..., 0]

    @property
    def limits(self) -> Floats:
        return self.table[..., 1:]

    def __getitem__(self, scenarios: Indices | slice | int) -> Self:
        return replace(self, table=self.table[scenarios])

    def plus_mean_of(self, by_scenario: Self) -> Self:
        """Over both stages: the scenarios follow the schedule, so their mean adds to its own."""
        return replace(self, table=self.table + by_scenario.table.mean(axis=0))

    def names(self, network: Network) -> list[str]:
        """What each column of the table is about."""
        return ["the power balance", *(str(network.limits[row]) for row in self.rows)]

    def at_places(self, network: Network) -> tuple[Floats, Floats]:
        """Of prices: the active and the reactive price at each place.

        One more MW of load at a place moves the balance and each row by its sensitivity there. The
        place's price is the sum of those moves at their prices.
        """
        slopes = zip(network.intake_sensitivity(), network.sensitivity(self.rows), strict=True)
        active, reactive = (-self.table @ np.vstack(pair) for pair in slopes)
        return active, reactive
