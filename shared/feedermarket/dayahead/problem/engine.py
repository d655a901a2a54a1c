"""What an engine is asked, and what it answers: one period on one sample of scenarios.

Arrays follow the order of the case's `resources`, `renewables` and `feeder.buses`. Prices are per
MWh whatever the period's length or a scenario's probability; costs are money per period.
"""

from dataclasses import dataclass

from feedermarket.core.arrays import Floats, Packed
from feedermarket.core.schema import Model
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.uncertainty.sampling import Draw
from feedermarket.grid.limits import Limit


class Correction(Model):
    """What turns LinDistFlow into the tangent of the AC power flow at an operating point."""

    # (P, Q, V) by bus: the flow that leaves the parent toward the bus, and its squared voltage.
    state: Packed
    # (P, Q, V) by (lower, upper) by bus: how far each limit is drawn in, in MW, Mvar and pu²;
    # and how much further in the schedule alone.
    margin: Packed | None = None
    schedule_margin: Packed | None = None
    # The purchase is the schedule's flow at the substation, plus `purchase_mw`, plus
    # `site_purchase` for each MW of scheduled renewables. That gives them all one loss factor:
    # where they are scheduled moves no real power.
    purchase_mw: float = 0.0
    site_purchase: Packed | None = None


@dataclass(frozen=True)
class Damping:
    """A charge on moving from a schedule. It steers the optimum, but is no part of its cost.

    Its items are each bus's net injection from generators and flexible loads, and then each
    scheduled renewable. At a bus, the charge's slope is part of the DLMP.
    """

    centre_mw: Floats
    # Items by segments, the same on both sides of the centre. All infinite where it is not damped.
    widths_mw: Floats
    # By segment, per MWh.
    slopes: Floats


@dataclass(frozen=True)
class SampleProblem:
    """The two-stage program (1)–(37) for a case of one period, on equally likely scenarios."""

    case: Case
    # Scenarios by renewables.
    output_mw: Floats
    # The least scheduled renewable total. None takes it from the sample, by (23)–(25).
    required_mw: float | None = None
    # The most that each renewable may be scheduled. None takes it from the sample, by (12).
    cap_mw: Floats | None = None
    # With a penalty, a scenario may miss its balance or a limit at that cost per MWh of relief.
    # For a voltage limit, a MW of relief is 2·|z| / base_mva of squared voltage, with z the
    # impedance from the substation to the bus (or 1 pu² where z is 0). None makes both hard.
    penalty: float | None = None
    # None solves on LinDistFlow, whatever the case's `network_model`.
    correction: Correction | None = None
    damping: Damping | None = None
    # A schedule near the optimum, from which an engine may start.
    near: "Schedule | None" = None


class Schedule(Model):
    """The first-stage decisions, by resource. Energy is a magnitude, for loads too."""

    import_mw: float
    energy_mw: Packed
    reserve_increase_mw: Packed
    reserve_decrease_mw: Packed


@dataclass(frozen=True)
class Solution:
    """An optimal schedule, with duals that are optimal for the whole two-stage problem."""

    cost: float
    schedule: Schedule
    dlmp: Floats
    reactive_price: Floats
    utilization_price: float
    # What one more MW, Mvar or pu² of room would save in an hour, for limits where that is not 0.
    schedule_limit_price: dict[Limit, float]
    # The same by scenario, and the balancing price (39) at the substation by scenario.
    balancing_limit_price: dict[Limit, Floats]
    balancing_energy_price: Floats


class Candidate(Model):
    """A period cleared on one sample."""

    draw: Draw | None
    hard: bool
    cost: float
    schedule: Schedule
    required_mw: float
    # The penalty under which balancing each scenario alone agrees with the prices.
    penalty: float
    dlmp: Packed
    reactive_price: Packed
    utilization_price: float
    # Network rows, PURCHASE first, with their prices in the schedule and by scenario.
    rows: tuple[int, ...]
    schedule_prices: Packed
    scenario_prices: Packed
    # Under `ac`: the model that it was cleared on, the passes that took, and the share by which
    # its prices may differ from those at its own operating point.
    correction: Correction | None = None
    passes: int = 1
    price_error: float = 0.0

    @property
    def row_prices(self) -> Floats:
        """Over both stages: the scenarios follow the schedule, so their mean adds to its own."""
        prices: Floats = self.schedule_prices + self.scenario_prices.mean(axis=0)
        return prices


class NoFeasibleScheduleError(Exception):
    """An engine found the problem infeasible. `diagnosis` finds out why."""
