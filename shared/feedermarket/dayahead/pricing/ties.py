"""Which optimum is published when there are several.

Offers at one price share pro rata: across buses where that costs nothing and breaks no limit, and
otherwise among those that are equal in bus, `q_ratio` and reserve terms. Renewables are scheduled
as nearly pro rata by forecast as the limits allow. Prices stay valid, since every optimal dual
supports every optimal schedule.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np
from scipy.linalg import null_space

from feedermarket.core.arrays import Floats, Indices, Mask
from feedermarket.dayahead.period_model import PeriodModel
from feedermarket.dayahead.problem.limit_rows import LimitRows
from feedermarket.dayahead.problem.offers import Quantities
from feedermarket.dayahead.problem.schedule import Schedule
from feedermarket.numerics.nearest_point import nearest
from feedermarket.numerics.tolerances import NEGLIGIBLE_MW, SOLVER_TOLERANCE, is_no_dearer


def share_blocks(
    model: PeriodModel, schedule: Schedule, cost: Callable[[Schedule], float], stays: Mask
) -> Schedule:
    """Share tied blocks and chosen reserves, wherever `cost` confirms that it is a tie.

    The resources in `stays` take no part. Stores tie only with their like at their own bus.
    """
    offers, limits = model.offers, model.limits
    terms: defaultdict[int, tuple[float, ...]] = defaultdict(tuple)
    reserves = offers.actions.sign, offers.actions.cost, offers.capacity_price
    for owner, *offer in zip(offers.reserve_owner.tolist(), *reserves, strict=False):
        terms[owner] += tuple(offer)
    owners, places = offers.blocks.owner.tolist(), _places(offers.blocks, limits, stays)
    for first in offers.store_blocks.tolist():
        alike = places[first] and ("store", *places[first], *(places[first + 1] or ()))
        places[first : first + 2] = (alike and ((*alike, way),) for way in (-1, 1))
    reserve_places = _places(offers.actions, limits, stays)
    tied_reserves = _groups(
        place and (place, price)
        for place, price in zip(reserve_places, offers.capacity_price, strict=False)
    )
    groups = [
        np.empty(0, dtype=np.intp),  # No block moves, but chosen reserves are shared.
        *_groups(p and (p, terms[owner]) for p, owner in zip(places, owners, strict=True)),
        *_groups(places),
        *_groups(place and place[:2] for place in places),
    ]
    for group in groups:
        block_mw = offers.fill_blocks(schedule.energy_mw)
        moved_mw = _pro_rata(block_mw[group], offers.blocks.mw[group]) - block_mw[group]
        if len(group) and np.abs(moved_mw).max() < NEGLIGIBLE_MW:
            continue
        energy_mw = schedule.energy_mw + offers.by_resource(offers.blocks.owner[group], moved_mw)
        held_mw, room_mw = offers.held_mw(schedule), offers.room_mw(energy_mw)
        for tied in tied_reserves:
            held_mw[tied] = _pro_rata(held_mw[tied], room_mw[tied])
        if not len(group) and np.allclose(held_mw, offers.held_mw(schedule), 0, NEGLIGIBLE_MW):
            continue
        purchase_mw = limits.purchase_mw(offers.sign * energy_mw)
        overexported_mw = -purchase_mw - offers.trade.export_limit_mw
        if (
            max(overexported_mw, limits.schedule_excess(offers.sign * energy_mw).max())
            > NEGLIGIBLE_MW
        ):
            continue
        shared, before = offers.schedule(purchase_mw, energy_mw, held_mw), cost(schedule)
        if is_no_dearer(cost(shared), before):
            schedule = shared
    return schedule


def spread_renewables(
    model: PeriodModel, schedule: Schedule, forecast_mw: Floats, cap_mw: Floats
) -> Schedule:
    """Move the scheduled renewables between sites, keeping their total and so the purchase.

    Distance is weighted by forecast, so that sites which a limit pushes together stay pro rata.
    """
    offers, limits = model.offers, model.limits
    sites = offers.renewables[cap_mw > 0]
    if len(sites) < 2:
        return schedule
    forecast_mw, cap_mw = forecast_mw[cap_mw > 0], cap_mw[cap_mw > 0]
    scheduled_mw = schedule.energy_mw[sites]
    target_mw = _pro_rata(scheduled_mw, forecast_mw if forecast_mw.any() else cap_mw)
    if not target_mw.any():
        return schedule
    # The program is solved in units of the mean award, whatever the feeder's size.
    unit_mw = target_mw.mean()
    weight = np.maximum(target_mw / unit_mw, 1e-4) ** -0.5
    moves = null_space(np.ones((1, len(sites))))

    slack = -limits.schedule_excess(offers.injection_mw(schedule))
    rows = np.empty(0, dtype=np.intp)
    energy_mw = schedule.energy_mw.copy()
    while True:
        faces = np.vstack([moves, -moves, limits.coefficients(rows)[:, sites] @ moves])
        room_mw = np.concatenate([cap_mw - scheduled_mw, scheduled_mw, slack[rows]])
        move = nearest(
            weight[:, None] * moves,
            weight * (target_mw - scheduled_mw) / unit_mw,
            (faces, np.maximum(room_mw, 0) / unit_mw),
        )
        energy_mw[sites] = np.clip(scheduled_mw + moves @ move * unit_mw, 0, cap_mw)
        excess = limits.schedule_excess(offers.sign * energy_mw)
        excess[rows] = 0
        if not len(broken := limits.network.worst(excess)):
            break
        rows = np.append(rows, broken)
    return schedule.model_copy(update={"energy_mw": energy_mw})


def share_actions(
    model: PeriodModel, schedule: Schedule, output_mw: Floats, action_mw: Floats
) -> Floats:
    """Share tied balancing actions, in each of a batch of scenarios."""
    offers, limits = model.offers, model.limits
    available_mw, action_mw = offers.available_mw(schedule, output_mw), action_mw.copy()
    places = _places(offers.actions, limits, np.zeros(len(offers.sign), dtype=bool))
    for group in _groups(places):
        action_mw[:, group] = _pro_rata(action_mw[:, group], available_mw[:, group])
    per_action = offers.actions.slopes(limits.with_balance(np.empty(0, dtype=np.intp))[0])
    for group in _groups(place and place[:2] for place in places):
        shared_mw = _pro_rata(action_mw[:, group], available_mw[:, group])
        moved = np.flatnonzero(
            np.abs(shared_mw - action_mw[:, group]).max(axis=1) > SOLVER_TOLERANCE
        )
        if len(moved):
            trial_mw = action_mw[moved]
            trial_mw[:, group] = shared_mw[moved]
            deviation_mw = offers.deviation_mw(schedule, output_mw[moved], trial_mw)
            _, excess = limits.broken(offers.injection_mw(schedule), deviation_mw)
            unbalance_mw = (trial_mw - action_mw[moved]) @ per_action
            fits = np.maximum(excess.max(axis=1, initial=0), abs(unbalance_mw)) <= NEGLIGIBLE_MW
            action_mw[moved[fits]] = trial_mw[fits]
    return action_mw


def _places(taken: Quantities, limits: LimitRows, stays: Mask) -> list[tuple[Any, ...] | None]:
    """Each offer's direction and cost, then its bus and `q_ratio`; None if it takes no part."""
    bus, q_ratio, moves = limits.place.tolist(), limits.q_ratio.tolist(), [*~stays, False]
    offered = zip(taken.owner.tolist(), taken.sign.tolist(), taken.cost.tolist(), strict=True)
    return [(*terms, bus[k], q_ratio[k]) if moves[k] else None for k, *terms in offered]


def _groups(keys: Iterable[Hashable | None]) -> list[Indices]:
    """The positions of each key that occurs more than once."""
    positions = defaultdict(list)
    for position, key in enumerate(keys):
        if key is not None:
            positions[key].append(position)
    return [np.array(group) for group in positions.values() if len(group) > 1]


def _pro_rata(taken: Floats, size: Floats) -> Floats:
    """The same total along the last axis, in proportion to size."""
    total = size.sum(axis=-1, keepdims=True)
    shares: Floats = size * (taken.sum(axis=-1, keepdims=True) / np.where(total > 0, total, 1))
    return shares
