"""The network model on which a metered period is balanced under `ac`.

It starts as the tangent at the metered outcome, and follows the balanced outcome until it is right
there about the purchase and the limits. The purchase is held at what the schedule takes under AC,
so meters that read the schedule call for no action. No load is shed, and no penalty is due, for a
miss that lies within the clearing's own tolerance.
"""

from dataclasses import replace

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.dayahead.ac.linearising import Surveyor, final_injections
from feedermarket.dayahead.fast import Solver
from feedermarket.dayahead.problem.engine import Schedule
from feedermarket.grid.ac_check import BROKEN
from feedermarket.grid.radial.network import PURCHASE

_MOST_PASSES = 30
# After these the slopes stay and only the levels move, so that near-equal actions cannot alternate.
_TANGENT_PASSES = 4
# The share of the losses that may go unbought.
_LOSS_TOLERANCE = 0.01
# The model is right when it errs by no more than this share of the tolerances.
_PRECISION = 0.02


def solver_for_reading(surveyor: Surveyor, schedule: Schedule, output_mw: Floats) -> Solver:
    case, book = surveyor.case, surveyor.book
    scheduled = surveyor.toward(book.sign * schedule.energy_mw, None)
    metered_mw = scheduled.injection_mw.copy()
    metered_mw[book.sites] = output_mw[0]
    point = surveyor.toward(metered_mw, scheduled)
    allowance = surveyor.check.network.allowance(*BROKEN) / 2
    # A limit that the clearing held within its tolerance binds exactly here.
    spare = np.where(np.abs(scheduled.excess) < allowance, -scheduled.excess, 0)

    def model(purchase_mw: float, kept: Floats) -> Solver:
        held = replace(scheduled, purchase_mw=purchase_mw)
        return Solver(case, surveyor.correction(point, held, kept))

    unseen_mw = 0.0  # The losses that the tangent misses at `point`.
    for count in range(1, _MOST_PASSES + 1):
        solver = model(scheduled.purchase_mw - unseen_mw, spare)
        balanced = solver.balancer(case.imbalance_cost).balance(schedule, output_mw)
        [injection_mw] = final_injections(solver, schedule, output_mw, balanced.action_mw)
        outcome = surveyor.toward(injection_mw, point)
        modelled = solver.limits.excess(outcome.injection_mw)
        missed_mw = outcome.purchase_mw - modelled[PURCHASE]
        if count == _MOST_PASSES or (
            np.array_equal(outcome.injection_mw, injection_mw)
            and abs(missed_mw - unseen_mw)
            <= _PRECISION * _LOSS_TOLERANCE * outcome.losses_mw + 1e-7
            and not outcome.belies(modelled - spare, _PRECISION * allowance)
        ):
            break
        if count <= _TANGENT_PASSES:
            point = outcome
        else:
            point, unseen_mw = replace(outcome, state=point.state), missed_mw

    if balanced.missed.any() or balanced.action_mw[:, book.sheds].any():
        balanced.action_mw[:, book.sheds] = 0
        [injection_mw] = final_injections(solver, schedule, output_mw, balanced.action_mw)
        if (
            (unshed := surveyor.survey(injection_mw))
            and abs(unshed.purchase_mw - scheduled.purchase_mw)
            <= _LOSS_TOLERANCE * unshed.losses_mw + 1e-7
            and (unshed.excess <= 1.8 * allowance)[PURCHASE + 1 :].all()
        ):
            modelled = solver.limits.excess(injection_mw)
            return model(modelled[PURCHASE], spare - np.maximum(modelled, 0))
    return solver
