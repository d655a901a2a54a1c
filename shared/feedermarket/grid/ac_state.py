"""What an AC power flow gives for a batch of profiles."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from feedermarket.core.arrays import Floats, Mask


@dataclass(frozen=True)
class AcState:
    """Profiles run along each last axis. A profile with no solution is NaN throughout."""

    states: Floats
    # By row. A branch's limit holds at both of its ends.
    excess: Floats
    # By row: flow over rating, and 0 for a row that is no rated flow.
    loading: Floats
    intake_mw: Floats
    losses_mw: Floats
    solved: Mask

    def at(self, profile: int) -> Floats:
        """One profile's state, as a `Network` takes it."""
        return np.asarray(self.states[..., profile])

    @classmethod
    def joined(cls, states: Sequence["AcState"]) -> "AcState":
        """All their profiles, in turn."""
        tables = zip(*(vars(state).values() for state in states), strict=True)
        return cls(*(np.concatenate(own, axis=-1) for own in tables))

    def of(self, profiles: Sequence[int]) -> "AcState":
        return AcState(*(table[..., profiles] for table in vars(self).values()))
