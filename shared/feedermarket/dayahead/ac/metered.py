"""The network model on which a metered period is balanced under `ac`.

It starts as the tangent at the metered outcome, and follows the balanced outcome until it is right
there about the purchase and the limits. The purchase is held at what the schedule takes under AC,
so meters that read the schedule call for no action. No load is shed, and no penalty is due, for a
miss that lies within the clearing's own tolerance. Regulators and capacitors stay as published,
unless moving them spares shedding or a penalty.
"""

from dataclasses import replace

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.dayahead.ac.linearising import AcPeriod, OperatingPoint, final_injections
from feedermarket.dayahead.balancing.balancer import Balanced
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
    offers, steering = ac.offers, ac.check.steering
    scheduled = ac.toward(offers.injection_mw(schedule), None)
    held = _with_controls_held(ac, schedule, scheduled, output_mw)
    if not len(steering.positions):
        return held
    balanced = held.balance(schedule, output_mw)
    if not _sheds_or_misses(ac, balanced):
        return held
    point = ac.toward(_unshed_mw(held, balanced, output_mw), scheduled)
    if not steering.relieve(point.state, point.excess):
        return held
    moved = _with_controls_held(ac, schedule, scheduled, output_mw)
    return moved if moved.balance(schedule, output_mw).cost[0] < balanced.cost[0] else held


def _sheds_or_misses(ac: AcPeriod, balanced: Balanced) -> bool:
    return bool(balanced.missed.any() or balanced.action_mw[:, ac.offers.sheds].any())


def _unshed_mw(model: PeriodModel, balanced: Balanced, output_mw: Floats) -> Floats:
    """By resource: what it injects after every action but shedding."""
    action_mw = balanced.action_mw.copy()
    action_mw[:, model.offers.sheds] = 0
    return np.asarray(final_injections(model, balanced.schedule, output_mw, action_mw)[0])


def _with_controls_held(
    ac: AcPeriod, schedule: Schedule, scheduled: OperatingPoint, output_mw: Floats
) -> PeriodModel:
    offers, metered_mw = ac.offers, scheduled.injection_mw.copy()
    metered_mw[offers.uncertain] = offers.sign[offers.uncertain] * output_mw[0]
    point = ac.toward(metered_mw, scheduled)
    broken = ac.check.network.allowance(BROKEN)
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

    if _sheds_or_misses(ac, balanced):
        injection_mw = _unshed_mw(model, balanced, output_mw)
        if (
            (unshed := ac.point_at(injection_mw))
            and unshed.can_overlook(unshed.intake_mw - scheduled.intake_mw, _LOSS_TOLERANCE)
            and (unshed.excess <= _TOLERATED_SHARE * broken).all()
        ):
            passed = np.maximum(model.limits.excess(injection_mw), 0)
            return holding(model.limits.intake_mw(injection_mw), spare - passed)
    return model
