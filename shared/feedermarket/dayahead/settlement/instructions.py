"""Balance one period on its readings, and tell what each resource was asked from what it did.

A resource's instruction is its award plus the reserve called. What is called depends on the others'
failures, so a period is balanced up to three times:

1. On the renewables' and loads' readings alone.
2. With each resource whose reading no call on its reserve could explain held at that reading. The
   rest are called to make up for it.
3. With every metered resource held at its reading. One that did anything between its first and its
   second instruction has followed.
"""

from dataclasses import dataclass, replace

import numpy as np

from feedermarket.core.arrays import Floats, Mask
from feedermarket.dayahead.ac.linearising import AcPeriod
from feedermarket.dayahead.ac.metered import model_for_readings
from feedermarket.dayahead.balancing.balancer import Balanced
from feedermarket.dayahead.period import Period
from feedermarket.dayahead.period_model import PeriodModel
from feedermarket.dayahead.pricing.ties import share_actions
from feedermarket.dayahead.problem.schedule import Schedule
from feedermarket.numerics.tolerances import WATT_MW


@dataclass(frozen=True)
class Outcome:
    """One balancing of a period, and by resource what each injects beyond its schedule."""

    model: PeriodModel
    # One scenario each. The actions' ties are shared.
    output_mw: Floats
    balanced: Balanced
    instructed_mw: Floats
    uninstructed_mw: Floats

    @property
    def deviation_mw(self) -> Floats:
        return self.instructed_mw + self.uninstructed_mw


def balance_readings(
    period: Period, schedule: Schedule, reading_mw: Floats, positions: Floats
) -> Outcome:
    """`reading_mw` is by resource, and NaN for one that has none. `positions` are as published."""
    offers, has_reading = PeriodModel(period).offers, ~np.isnan(reading_mw)
    energy_mw = np.where(has_reading, reading_mw, schedule.energy_mw)
    moved_mw = energy_mw - schedule.energy_mw
    done_mw = offers.sign * moved_mw
    takes_orders = np.array([unit.takes_instructions for unit in period.resources], bool)
    checked = has_reading & takes_orders

    def holding(held: Mask) -> Outcome:
        return _balance(
            period, schedule, energy_mw, has_reading & ~takes_orders | held, held, positions
        )

    def astray(instructed_mw: Floats) -> Mask:
        return np.asarray(checked & (np.abs(done_mw - instructed_mw) > WATT_MW))

    outcome = holding(np.zeros_like(checked))
    first_mw = outcome.instructed_mw
    if not astray(first_mw).any():
        return outcome
    callable_mw = np.clip(moved_mw, -schedule.reserve_decrease_mw, schedule.reserve_increase_mw)
    held = astray(offers.sign * callable_mw)
    if held.any():
        outcome = holding(held)
    second_mw = np.where(held, first_mw, outcome.instructed_mw)
    told_mw = np.clip(done_mw, np.minimum(first_mw, second_mw), np.maximum(first_mw, second_mw))
    if (astray(second_mw) & ~held).any():
        outcome = holding(held := checked)
    uninstructed_mw = np.where(held & astray(told_mw), done_mw - told_mw, 0)
    instructed_mw = outcome.instructed_mw - uninstructed_mw
    return replace(outcome, instructed_mw=instructed_mw, uninstructed_mw=uninstructed_mw)


def _balance(
    period: Period, schedule: Schedule, energy_mw: Floats, read: Mask, held: Mask, positions: Floats
) -> Outcome:
    """With `read` resources at their `energy_mw`, and no reserve from those that are `held`."""
    metered = {unit.id for unit, is_read in zip(period.resources, read, strict=True) if is_read}
    model = PeriodModel(period.altered(metered=metered))
    output_mw = energy_mw[None, model.offers.uncertain]
    reserves = "reserve_increase_mw", "reserve_decrease_mw"
    schedule = schedule.model_copy(update={key: getattr(schedule, key) * ~held for key in reserves})
    if period.network_model != "linear":
        model = model_for_readings(AcPeriod(model, positions), schedule, output_mw)
    balanced = model.balance(schedule, output_mw)
    action_mw = share_actions(model, schedule, output_mw, balanced.action_mw)
    [deviation_mw] = model.offers.deviation_mw(schedule, output_mw, action_mw)
    balanced = replace(balanced, action_mw=action_mw)
    return Outcome(model, output_mw, balanced, deviation_mw, np.zeros_like(deviation_mw))
