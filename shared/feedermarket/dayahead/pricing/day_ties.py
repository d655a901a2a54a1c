"""Break a day's ties, without breaking its links."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from feedermarket.dayahead.engine import DayProblem, PeriodProblem
from feedermarket.dayahead.pricing.ties import share_actions, share_blocks, spread_renewables
from feedermarket.dayahead.problem.link_rows import LinkRows
from feedermarket.dayahead.problem.schedule import Schedule
from feedermarket.numerics.linear_program import InfeasibleProgramError, LinearProgram

# Beside the spread of a period's scenarios, this makes a certain period and an earlier one count.
_SLIGHT = 1e-3


def break_ties(
    day: DayProblem, optima: Sequence[Schedule], penalties: Sequence[float]
) -> list[Schedule]:
    """Ties are shared period by period, but for the resources whose links that would break."""
    first = day.periods[0]
    stays = first.model.offers.is_linked & bool(first.kept)

    def shared(problem: PeriodProblem, raw: Schedule, penalty: float) -> Schedule:
        model, offers = problem.model, problem.model.offers
        energy_mw = np.maximum(raw.energy_mw, np.minimum(offers.fixed_mw, 0))
        schedule = offers.schedule(raw.position_mw, energy_mw, offers.held_mw(raw))
        return share_blocks(
            model,
            schedule,
            lambda other: model.balance(other, problem.output_mw, penalty).expected_cost,
            stays,
        )

    schedules = list(map(shared, day.periods, optima, penalties))
    while day.linked and (broken := day.links.broken(schedules) & ~stays).any():
        stays = stays | broken
        schedules = list(map(shared, day.periods, optima, penalties))
    if day.linked:
        schedules = _with_spare_reserve(day, schedules, penalties)
    return list(map(_spread, day.periods, schedules))


def _spread(problem: PeriodProblem, schedule: Schedule) -> Schedule:
    model, (_, cap_mw) = problem.model, problem.policy_terms()
    forecast_mw = model.offers.renewable_mw(model.period.distribution.mean_mw)
    return spread_renewables(model, schedule, forecast_mw, cap_mw)


def _with_spare_reserve(
    day: DayProblem, schedules: list[Schedule], penalties: Sequence[float]
) -> list[Schedule]:
    """Hold of each free linked reserve what the sample deploys, then all else that the links allow.

    The spare goes first to the most uncertain periods. It can only help in an unseen scenario.
    """
    each = [problem.model.offers for problem in day.periods]
    is_free = np.array([o.is_linked[o.reserve_owner] & (o.capacity_price == 0) for o in each])
    if not is_free.any():
        return schedules
    least_mw = day.links.decisions_mw(schedules)[:, :-1]
    most_mw, worth = least_mw.copy(), np.zeros_like(least_mw)
    reserves = slice(len(each[0].blocks), None)
    spread_mw = np.array(
        [o.net_mw(p.output_mw).std() for o, p in zip(each, day.periods, strict=True)]
    )
    urgency = spread_mw / (spread_mw.max() or 1) + np.linspace(2 * _SLIGHT, _SLIGHT, len(each))
    for t, (problem, schedule) in enumerate(zip(day.periods, schedules, strict=True)):
        model, output_mw, free = problem.model, problem.output_mw, is_free[t]
        action_mw = model.balance(schedule, output_mw, penalties[t]).action_mw
        deployed_mw = share_actions(model, schedule, output_mw, action_mw)[:, each[t].reserves]
        held_mw = least_mw[t, reserves]
        held_mw[free] = np.clip(deployed_mw.max(axis=0), 0, held_mw)[free]
        most_mw[t, reserves][free] = each[t].room_mw(schedule.energy_mw)[free]
        worth[t, reserves] = free * urgency[t]
    program = LinearProgram()
    columns = program.add_columns(-worth.ravel(), most_mw.ravel(), least_mw.ravel())
    LinkRows(program, day.links, columns := columns.reshape(worth.shape))
    # Rounding can leave the links a hair from feasible. What is held already will do then.
    with suppress(InfeasibleProgramError):
        chosen_mw = program.solve().values[columns][:, reserves]
        return [
            offers.schedule(schedule.position_mw, schedule.energy_mw, own_mw)
            for offers, schedule, own_mw in zip(each, schedules, chosen_mw, strict=True)
        ]
    return schedules
