"""A period's first-stage decisions."""

from feedermarket.core.arrays import Packed
from feedermarket.core.schema import Model


class Schedule(Model):
    """Arrays are by resource. Energy is a magnitude, for loads too, but a store's net output."""

    import_mw: float
    energy_mw: Packed
    reserve_increase_mw: Packed
    reserve_decrease_mw: Packed
    export_mw: float = 0.0

    @property
    def position_mw(self) -> float:
        return self.import_mw - self.export_mw
