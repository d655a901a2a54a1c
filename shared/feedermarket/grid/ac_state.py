"""What an AC power flow gives for a batch of profiles."""

from dataclasses import dataclass

import numpy as np

from feedermarket.core.arrays import Floats, Mask


@dataclass(frozen=True)
class AcState:
    """The network's states, with profiles along the last axis, at each end of its branches.

    A profile with no solution is NaN throughout.
    """

    sent: Floats
    received: Floats
    losses_mw: Floats
    solved: Mask

    def at(self, profile: int) -> Floats:
        """One profile's state, as a `Network` takes it."""
        return np.asarray(self.sent[..., profile])
