"""Batteries, vehicle fleets and heat stores.

Within a period a store is a generator that starts from charging in full. Its first block is the
charging that it gives up, and its second is its discharge. Its energy is its net output.
"""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field

from feedermarket.core.arrays import Floats
from feedermarket.core.blocks import Block
from feedermarket.core.schema import Fault, NonNegative, Number
from feedermarket.core.series import (
    ZERO,
    F,
    Figure,
    NonNegativeSeries,
    Series,
    over,
    peek_series,
    periods_out_of_order,
    total_of,
)
from feedermarket.dayahead.resources.base import (
    Award,
    BaseResource,
    CurtailmentCosts,
    Offer,
    Reserve,
)
from feedermarket.dayahead.resources.links import Bound, Decisions, Link
from feedermarket.numerics.tolerances import SOLVER_TOLERANCE

# A share, so that 95 for 95% is refused. Below a hundredth the rows would lose their digits.
Efficiency = Annotated[Number, Field(ge=0.01, le=1)]


class Storage(BaseResource[F]):
    """Power is at the grid. The bounds on energy hold at the end of each period."""

    sign, plural, size_key = 1, "stores", "charge_mw or discharge_mw"
    takes_instructions = True

    kind: Literal["storage"] = "storage"
    charge_mw: NonNegativeSeries[F]
    discharge_mw: NonNegativeSeries[F]
    capacity_mwh: NonNegativeSeries[F]
    min_mwh: NonNegativeSeries[F] = ZERO
    initial_mwh: NonNegative
    # The least that is scheduled after the last period. None asks for `initial_mwh`.
    final_mwh: NonNegative | None = None
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
    # What leaves the store for its owner's own use, such as driving.
    use_mw: NonNegativeSeries[F] = ZERO
    # Per MWh delivered, such as wear.
    discharge_price: Series[F] = ZERO
    reserve_increase: Reserve[F] | None = None
    reserve_decrease: Reserve[F] | None = None

    @classmethod
    def cross_check(cls, data: object) -> Iterator[Fault]:
        yield from periods_out_of_order(data, "min_mwh", "capacity_mwh")

    @classmethod
    def size_mw(cls, data: object) -> Floats:
        charge, discharge = (peek_series(data, key) for key in ("charge_mw", "discharge_mw"))
        nothing = 0 * total_of([charge, discharge])
        return np.maximum(total_of([nothing, charge]), total_of([nothing, discharge]))

    def range_mw(self, periods: int, *, firm: bool) -> tuple[Floats, Floats]:
        # Charging that its owner needs is as firm as any load.
        needs = np.any(self.use_mw) or self._least_mwh(periods).max() > self.initial_mwh
        charge_mw = 0.0 if firm and not needs else self.charge_mw
        return -over(charge_mw, periods), over(self.discharge_mw, periods)

    def reading_range_mw(self, periods: int) -> tuple[Floats, Floats]:
        return over(-np.inf, periods), over(np.inf, periods)

    def derated(self, most_mw: Figure, hours: float) -> Self:
        return self.model_copy(update=self._capped(most_mw, "charge_mw", "discharge_mw"))

    def offer(self: "Storage[float]", costs: CurtailmentCosts) -> Offer:
        return Offer(
            fixed_mw=-self.charge_mw,
            blocks=(
                Block[float].model_construct(mw=self.charge_mw, price=0.0),
                Block[float].model_construct(mw=self.discharge_mw, price=self.discharge_price),
            ),
            reserve_increase=self.reserve_increase,
            reserve_decrease=self.reserve_decrease,
            is_two_way=True,
        )

    @classmethod
    def is_linked(cls, data: object) -> bool:
        return True

    def links(self, periods: int, hours: float) -> Iterator[Link]:
        """The bounds hold whatever reserve is called, in whatever order."""
        own, start = Decisions.of(2, periods), self.initial_mwh
        given_up, discharge = own.blocks
        charge = -given_up + self.charge_mw
        # A MW less of discharge keeps this much too, which is more than a MW of charge adds.
        mwh_per_mw = hours / self.discharge_efficiency
        gain = hours * (self.charge_efficiency * charge - self.use_mw) - mwh_per_mw * discharge

        least = Bound(f"the least energy of store {self.id}", over(self.min_mwh, periods))
        most = Bound(f"the capacity of store {self.id}", over(self.capacity_mwh, periods))
        yield Link(gain, "MWh", least._replace(figure=self._least_mwh(periods)), most, start)
        if self.reserve_increase:
            yield Link(gain - mwh_per_mw * own.increase, "MWh", least=least, start=start)
        if self.reserve_decrease:
            yield Link(gain + mwh_per_mw * own.decrease, "MWh", most=most, start=start)

    def cuts(self, periods: int, hours: float) -> Iterator[Link]:
        """A store that does one thing keeps its bounds even if the other is left out of its sum."""
        stored, used_mwh = next(self.links(periods, hours)), hours * over(self.use_mw, periods)
        given_up, discharge = Decisions.of(2, periods).blocks
        taken = hours * self.charge_efficiency * (-given_up + self.charge_mw)
        given = hours / self.discharge_efficiency * discharge

        def eased(name: str, figure: Figure, pick: np.ufunc) -> Bound:
            bound_mwh = over(figure, periods)
            if_idle_mwh = np.append(self.initial_mwh, bound_mwh[:-1]) - used_mwh
            return Bound(f"the {name} of store {self.id}", pick(bound_mwh, if_idle_mwh))

        least = eased("least energy", self.min_mwh, np.minimum)
        most = eased("capacity", self.capacity_mwh, np.maximum)
        yield Link(stored.function - taken + taken.previous(0), "MWh", least, None, stored.start)
        yield Link(stored.function + given - given.previous(0), "MWh", None, most, stored.start)

    def faults_alone(self, periods: int, hours: float) -> Iterator[Fault]:
        """Follows the interval of energies that it can reach."""
        capacity_mwh, min_mwh = over(self.capacity_mwh, periods), over(self.min_mwh, periods)
        if self.initial_mwh > capacity_mwh.max():
            yield ("initial_mwh",), f"is above capacity_mwh, {capacity_mwh.max():g}"
            return
        rise_mwh = self._gain_mwh(-over(self.charge_mw, periods), hours)
        fall_mwh = self._gain_mwh(over(self.discharge_mw, periods), hours)
        lowest = highest = self.initial_mwh
        for t in range(periods):
            lowest, highest = lowest + fall_mwh[t], highest + rise_mwh[t]
            fault = f"cannot be met in period {t + 1}: the {{}} that it can reach is {{:.6g}} MWh"
            if highest < min_mwh[t] - SOLVER_TOLERANCE:
                yield ("min_mwh" if min_mwh[t] else "use_mw",), fault.format("most", highest)
                return
            if lowest > capacity_mwh[t] + SOLVER_TOLERANCE:
                yield ("capacity_mwh",), fault.format("least", lowest)
                return
            lowest, highest = max(lowest, min_mwh[t]), min(highest, capacity_mwh[t])
        if highest < self._least_mwh(periods)[-1] - SOLVER_TOLERANCE:
            default = "; it is initial_mwh unless it is given" if self.final_mwh is None else ""
            yield ("final_mwh",), fault.format("most", highest) + default

    def award_series(self, energy_mw: Floats, hours: float, value: Floats) -> dict[str, Floats]:
        return {
            "energy_mw": np.abs(energy_mw),
            "charge_mw": np.maximum(-energy_mw, 0),
            "discharge_mw": np.maximum(energy_mw, 0),
            "stored_mwh": self.initial_mwh + self._gain_mwh(energy_mw, hours).cumsum(),
            "stored_energy_value": value,
        }

    def energy_lines(self, award: Award) -> Iterator[tuple[str, float]]:
        yield "charge", -(award.charge_mw or 0.0)
        yield "discharge", award.discharge_mw or 0.0

    def _least_mwh(self, periods: int) -> Floats:
        """What must be scheduled at the end of each period."""
        least_mwh = over(self.min_mwh, periods)
        final_mwh = self.initial_mwh if self.final_mwh is None else self.final_mwh
        least_mwh[-1] = max(least_mwh[-1], final_mwh)
        return least_mwh

    def _gain_mwh(self, net_mw: Floats, hours: float) -> Floats:
        taken = np.where(net_mw > 0, 1 / self.discharge_efficiency, self.charge_efficiency)
        return np.asarray(-hours * (taken * net_mw + self.use_mw))
