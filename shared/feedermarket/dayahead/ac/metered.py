"""The network model on which a metered period is balanced under `ac`.

It starts as the tangent at the metered outcome, and follows the balanced outcome until it is right
there about the purchase and the limits. The purchase is held at what the schedule takes under AC,
so meters that read the schedule call for no action. No load is shed, and no penalty is due, for a
miss that lies within the clearing's own tolerance. Regulators and capacitors stay as published,
unless the readings put a voltage outside its limits: then their relays act first.
"""

from dataclasses import replace

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.dayahead.ac.linearising import AcPeriod, final_injections
from feedermarket.dayahead.period_model import PeriodModel
from feedermarket.dayahead.problem.schedule import Schedule
from feedermarket.numerics.tolerances import BROKEN

_MOST_PASSES = 30
# After these the slopes stay and only the levels move, so that near-equal actions cannot alternate.
_TANGENT_PASSES = 4
# The share of the losses that may go unbought.
_LOSS_TOLERANCE = 0.01
# The model is right when it errs by no more than this share of the tolerances.
_PRECISION = 0.02
# No load is shed for a limit that is passed by less than this share of what counts as broken. The
# rest is room for the model's error, so that the outcome still passes the AC check.
_TOLERATED_SHARE = 0.9


def model_for_readings(ac: AcPeriod, schedule: Schedule, output_mw: Floats) -> PeriodModel:
    offers = ac.offers
    scheduled = ac.toward(offers.injection_mw(schedule), None)
    metered_mw = scheduled.injection_mw.copy()
    metered_mw[offers.uncertain] = offers.sign[offers.uncertain] * output_mw[0]
    point = ac.toward(metered_mw, scheduled)
    broken = ac.check.network.allowance(BROKEN)
    is_unsafe = ((point.excess > broken) & ac.check.network.is_voltage).any()
    if is_unsafe and ac.let_relays_act(point.injection_mw):
        point = ac.toward(metered_mw, scheduled)
    allowance = broken / 2
    # A limit that the clearing held within its tolerance binds exactly here.
    spare = np.where(np.abs(scheduled.excess) < allowance, -scheduled.excess, 0)

    def holding(intake_mw: float, kept: Floats) -> PeriodModel:
        return ac.linearised(point, replace(scheduled, intake_mw=intake_mw), kept)

    unseen_mw = 0.0  # The losses that the tangent misses at `point`.
    for count in range(1, _MOST_PASSES + 1):
        model = holding(scheduled.intake_mw - unseen_mw, spare)
        balanced = model.balance(schedule, output_mw)
        [injection_mw] = final_injections(model, schedule, output_mw, balanced.action_mw)
        outcome = ac.toward(injection_mw, point)
        modelled = model.limits.excess(outcome.injection_mw)
        missed_mw = outcome.intake_mw - model.limits.intake_mw(outcome.injection_mw)
        if count == _MOST_PASSES or (
            np.array_equal(outcome.injection_mw, injection_mw)
            and outcome.can_overlook(missed_mw - unseen_mw, _PRECISION * _LOSS_TOLERANCE)
            and not outcome.belies(modelled - spare, _PRECISION * allowance)
        ):
            break
        if count <= _TANGENT_PASSES:
            point = outcome
        else:
            point, unseen_mw = replace(outcome, state=point.state), missed_mw

    if balanced.missed.any() or balanced.action_mw[:, offers.sheds].any():
        balanced.action_mw[:, offers.sheds] = 0
        [injection_mw] = final_injections(model, schedule, output_mw, balanced.action_mw)
        if (
            (unshed := ac.point_at(injection_mw))
            and unshed.can_overlook(unshed.intake_mw - scheduled.intake_mw, _LOSS_TOLERANCE)
            and (unshed.excess <= _TOLERATED_SHARE * broken).all()
        ):
            passed = np.maximum(model.limits.excess(injection_mw), 0)
            return holding(model.limits.intake_mw(injection_mw), spare - passed)
    return model
