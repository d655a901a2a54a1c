"""What ties the periods together: stored energy and ramps. t counts from 0, and h is in hours."""

from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo

from feedermarket.core.series import at
from feedermarket.dayahead.period import Period
from feedermarket.dayahead.problem.schedule import Schedule
from feedermarket.dayahead.reference.kinds import energy_mw
from feedermarket.dayahead.resources.dispatchable import Dispatchable
from feedermarket.dayahead.resources.storage import Storage


def constraint_stored_energy(day: pyo.Block, stores: Sequence[Storage], h: float) -> None:
    """The energy stays within its bounds even if all the reserve held so far has been called."""
    store, times = {unit.id: unit for unit in stores}, range(len(day.period))
    day.stored_mwh = e = pyo.Var(list(store), times)

    def state(_: pyo.Block, k: str, t: int) -> Any:
        unit, now = store[k], day.period[t]
        taken_mw = unit.charge_efficiency * now.charge_mw[k]
        given_mw = now.discharge_mw[k] / unit.discharge_efficiency + at(unit.use_mw, t)
        return e[k, t] - (e[k, t - 1] if t else unit.initial_mwh) - h * (taken_mw - given_mw) == 0

    def called_mwh(k: str, t: int, reserve: str) -> Any:
        held_mw = sum(getattr(day.period[s], reserve)[k] for s in range(t + 1))
        return h / store[k].discharge_efficiency * held_mw

    def lowest(_: pyo.Block, k: str, t: int) -> Any:
        return e[k, t] - called_mwh(k, t, "reserve_increase_mw") >= at(store[k].min_mwh, t)

    def highest(_: pyo.Block, k: str, t: int) -> Any:
        return e[k, t] + called_mwh(k, t, "reserve_decrease_mw") <= at(store[k].capacity_mwh, t)

    def final(_: pyo.Block, k: str) -> Any:
        unit = store[k]
        return e[k, times[-1]] >= (unit.initial_mwh if unit.final_mwh is None else unit.final_mwh)

    day.state = pyo.Constraint(list(store), times, rule=state)
    day.lowest = pyo.Constraint(list(store), times, rule=lowest)
    day.highest = pyo.Constraint(list(store), times, rule=highest)
    day.final = pyo.Constraint(list(store), rule=final)


def constraint_one_way_cuts(day: pyo.Block, stores: Sequence[Storage], h: float) -> None:
    """A store that does one thing keeps its bounds even if the other is left out of its sum."""
    day.cut = pyo.ConstraintList()
    for unit in stores:
        k, least_before, most_before = unit.id, unit.initial_mwh, unit.initial_mwh
        for t, now in day.period.items():
            e, used = day.stored_mwh[k, t], h * at(unit.use_mw, t)
            least, most = at(unit.min_mwh, t), at(unit.capacity_mwh, t)
            taken = h * unit.charge_efficiency * now.charge_mw[k]
            given = h / unit.discharge_efficiency * now.discharge_mw[k]
            day.cut.add(e - taken >= min(least, least_before - used))
            day.cut.add(e + given <= max(most, most_before - used))
            least_before, most_before = least, most


def constraint_ramps(day: pyo.Block, units: Sequence[Dispatchable], h: float) -> None:
    """A ramp holds from the lowest that may be called in one period to the highest in the next."""
    day.ramp = pyo.ConstraintList()
    for unit in units:
        k, lowest_before, highest_before = unit.id, unit.initial_mw, unit.initial_mw
        for now in day.period.values():
            p = sum(now.block_mw[k, b] for b in range(len(unit.blocks)))
            lowest, highest = p - now.reserve_decrease_mw[k], p + now.reserve_increase_mw[k]
            if lowest_before is not None and unit.ramp_up_mw_per_hour is not None:
                day.ramp.add(highest - lowest_before <= h * unit.ramp_up_mw_per_hour)
            if highest_before is not None and unit.ramp_down_mw_per_hour is not None:
                day.ramp.add(highest_before - lowest <= h * unit.ramp_down_mw_per_hour)
            lowest_before, highest_before = lowest, highest


def constraint_kept(model: pyo.Block, period: Period, kept: Schedule) -> None:
    """In a period taken out of its day, the linked resources keep to a schedule."""
    model.kept = pyo.ConstraintList()
    figures = kept.energy_mw, kept.reserve_increase_mw, kept.reserve_decrease_mw
    for unit, mw, increase_mw, decrease_mw in zip(period.resources, *figures, strict=True):
        if unit.is_linked(unit):
            model.reserve_increase_mw[unit.id].fix(increase_mw)
            model.reserve_decrease_mw[unit.id].fix(decrease_mw)
            if unit.kind == "storage":
                model.charge_mw[unit.id].fix(max(-mw, 0))
                model.discharge_mw[unit.id].fix(max(mw, 0))
            elif not isinstance(own_mw := energy_mw(model, unit), int):
                model.kept.add(own_mw == mw)
