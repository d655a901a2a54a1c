"""A period's first-stage decisions."""

from feedermarket.core.arrays import Packed
from feedermarket.core.schema import Model


class Schedule(Model):
    """Arrays are by resource. Energy is a magnitude, for loads too."""

    import_mw: float
    energy_mw: Packed
    reserve_increase_mw: Packed
    reserve_decrease_mw: Packed
