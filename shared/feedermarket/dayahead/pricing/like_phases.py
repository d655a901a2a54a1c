"""Share a limit's price equally among the phases on which it is the same limit.

On a balanced circuit the three phases' rows coincide, and a solver puts the whole price on any one.
That is a valid price, but it tells phases apart that nothing else does.
"""

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.dayahead.period_model import PeriodModel
from feedermarket.dayahead.problem.by_row import ByRow
from feedermarket.dayahead.problem.schedule import Schedule
from feedermarket.numerics.tolerances import BROKEN, NEGLIGIBLE_PRICE

# Rows are alike if their slopes differ by this share, and their excess by as much of a breach.
_SLOPE_SHARE, _BREACH_SHARE = 1e-6, 0.01
# A limit's phases stand together, so its like are within so many rows of it.
_NEAR = 3


def shared_among_phases(
    model: PeriodModel, schedule: Schedule, ahead: ByRow, later: ByRow
) -> tuple[ByRow, ByRow]:
    """The prices in the schedule and by scenario, which have the same rows."""
    if not model.period.feeder.has_phases or not len(ahead.rows):
        return ahead, later
    offers, limits = model.offers, model.limits
    likes = [_like(model, schedule, row) for row in ahead.rows.tolist()]
    rows = np.unique(np.concatenate(likes))
    shares = np.array([np.isin(rows, own) / len(own) for own in likes])
    shared = [ByRow.of(own.balance, rows, own.limits @ shares) for own in (ahead, later)]

    def cost_of_shedding(prices: ByRow) -> Floats:
        per_action = offers.actions.slopes(limits.with_balance(prices.rows))
        return np.asarray((offers.actions.cost + prices.table @ per_action)[:, offers.sheds])

    # Fixed loads may stand on single phases, as long as that makes none worth shedding.
    before, after = cost_of_shedding(later), cost_of_shedding(shared[1])
    is_same = np.isclose(before, after, rtol=0, atol=1e-3)
    if not (is_same | (np.minimum(before, after) > NEGLIGIBLE_PRICE)).all():
        return ahead, later
    return shared[0], shared[1]


def _like(model: PeriodModel, schedule: Schedule, row: int) -> list[int]:
    """The row, and those of its limit's other phases that no decision or outcome tells from it."""
    offers, limits, network = model.offers, model.limits, model.limits.network
    near = range(max(row - _NEAR, 0), min(row + _NEAR + 1, len(network.limits)))
    rows = np.array(
        [row, *(n for n in near if n != row and network.limits[n][:2] == network.limits[row][:2])]
    )
    excess = limits.excess(offers.injection_mw(schedule))[rows]
    levels = np.stack([excess, limits.schedule_margin[rows]])
    rows = rows[
        np.abs(levels - levels[:, :1]).max(axis=0) < _BREACH_SHARE * network.allowance(BROKEN)[row]
    ]
    varies = offers.is_dispatchable
    varies[offers.uncertain] = True
    slopes = limits.coefficients(rows)[:, varies]
    spread = np.abs(slopes - slopes[0]).max(axis=1, initial=0)
    return list(rows[spread <= _SLOPE_SHARE * np.abs(slopes[0]).max(initial=0)])
