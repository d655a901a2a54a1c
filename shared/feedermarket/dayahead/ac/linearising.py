"""AC power flows on a period's resources, and the linear model that agrees with them."""

from dataclasses import dataclass

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.core.errors import SolverError
from feedermarket.dayahead.period_model import PeriodModel
from feedermarket.dayahead.pricing.ties import share_actions
from feedermarket.dayahead.problem.limit_rows import LimitRows, Linearisation
from feedermarket.dayahead.problem.schedule import Schedule
from feedermarket.grid.ac_check import AcCheck, Extremes
from feedermarket.grid.ac_state import AcState
from feedermarket.grid.sold_access import access_box
from feedermarket.numerics.tolerances import MISSED_MW


@dataclass(frozen=True)
class OperatingPoint:
    """The feeder under one injection for each resource."""

    injection_mw: Floats
    # With no use of sold access.
    state: Floats
    intake_mw: float
    losses_mw: float
    # By row, under the worst use of sold access.
    excess: Floats

    def belies(self, modelled: Floats, allowance: Floats) -> bool:
        """Whether a model's excesses are wrong, either way, about some limit that is near."""
        wrong = np.abs(modelled - self.excess) > allowance
        return bool((wrong & (np.maximum(modelled, self.excess) > -allowance)).any())

    def can_overlook(self, error_mw: float, share_of_losses: float) -> bool:
        return abs(error_mw) <= share_of_losses * self.losses_mw + MISSED_MW


class AcPeriod:
    """A period on the lossy network. Its controls start where the model has them, unless given."""

    def __init__(self, model: PeriodModel, positions: Floats | None = None) -> None:
        self.period = period = model.period
        self.offers = model.offers
        if positions is None and model.linearisation:
            positions = model.limits.network.positions(model.linearisation.state)
        self.check, self._at_places = AcCheck(period.feeder, positions), model.limits.at_places
        self._boxes = [access_box(period.access, self.check.network)] if period.access else []

    def flow(self, injection_mw: Floats) -> AcState:
        return self.check.solve(*self._at_places(injection_mw))

    def extremes(self, injection_mw: Floats) -> Extremes:
        """With the extreme uses of any sold access added."""
        return self.check.extremes(*self._at_places(injection_mw), self._boxes)

    def flow_with_access(self, injection_mw: Floats) -> AcState:
        return self.check.solve(*self.with_access(injection_mw))

    def let_relays_act(self, injection_mw: Floats) -> bool:
        """Whether any control moved."""
        return self.check.steering.act(*self._at_places(injection_mw))

    def with_access(self, injection_mw: Floats) -> tuple[Floats, Floats]:
        """Profiles by resources, each with all sold access withdrawing and then all injecting."""
        p_mw, q_mvar = self._at_places(injection_mw.T)
        for low, high, (per_mw, per_mvar) in self._boxes:
            p_mw = np.hstack([p_mw + per_mw * end[:, None] for end in (low, high)])
            q_mvar = np.hstack([q_mvar + per_mvar * end[:, None] for end in (low, high)])
        return p_mw, q_mvar

    def point_at(self, injection_mw: Floats) -> OperatingPoint | None:
        """None where the power flow has no solution."""
        extremes = self.extremes(injection_mw)
        own = self.flow(injection_mw) if self._boxes else extremes.state
        if not (own.solved.all() and extremes.state.solved.all()):
            return None
        intake_mw, losses_mw = float(own.intake_mw[0]), own.losses_mw[0]
        return OperatingPoint(injection_mw, own.at(0), intake_mw, losses_mw, extremes.excess)

    def toward(self, injection_mw: Floats, start: OperatingPoint | None) -> OperatingPoint:
        """At these injections, or failing that part of the way there from `start`."""
        origin_mw = 0.0 if start is None else start.injection_mw
        for _ in range(20):
            if point := self.point_at(injection_mw):
                return point
            injection_mw = (injection_mw + origin_mw) / 2
        raise SolverError("the AC power flow has no solution, even with next to no load")

    def linearised(
        self, expected: OperatingPoint, scheduled: OperatingPoint, guard: Floats
    ) -> PeriodModel:
        """The tangent at `expected`, with the schedule's rows exact at `scheduled`.

        The scenarios' rows keep `guard` spare.
        """
        tangent = LimitRows(self.period, Linearisation(state=expected.state))
        network, renewables = tangent.network, self.offers.renewables
        margin = self._shift(expected, tangent) + guard
        renewable_mw = scheduled.injection_mw[renewables]
        # A trace of each keeps the mean defined where none is scheduled.
        factor, weight_mw = -tangent.intake_slopes[renewables], renewable_mw + 1e-12
        site_purchase = factor - (factor @ weight_mw) / (weight_mw.sum() or 1)
        unmodelled_mw = scheduled.intake_mw - tangent.intake_mw(scheduled.injection_mw)
        linearisation = Linearisation(
            state=expected.state,
            margin=network.to_table(margin),
            schedule_margin=network.to_table(self._shift(scheduled, tangent) - margin),
            site_purchase=site_purchase,
            purchase_mw=unmodelled_mw - site_purchase @ renewable_mw,
        )
        # Held until the next call, so that the network need not take this tangent again.
        self._tangent = tangent
        return PeriodModel(self.period, linearisation)

    def _shift(self, point: OperatingPoint, tangent: LimitRows) -> Floats:
        """What makes each row of a tangent exact at a point.

        A line's two limits share their slopes. Where its losses alone span its rating, exact rows
        would admit no flow at all, so the one that holds is not drawn in.
        """
        shift = point.excess - tangent.excess(point.injection_mw)
        return np.where(tangent.network.squeezed(point.excess), np.minimum(shift, 0), shift)


def balanced_injections(
    model: PeriodModel, schedule: Schedule, penalty: float, output_mw: Floats
) -> Floats:
    """The scenarios that can be balanced, by resources: what each injects in the end."""
    balanced = model.balance(schedule, output_mw, penalty)
    kept = ~balanced.missed.any(axis=1)
    return final_injections(model, schedule, output_mw[kept], balanced.action_mw[kept])


def final_injections(
    model: PeriodModel, schedule: Schedule, output_mw: Floats, action_mw: Floats
) -> Floats:
    """Scenarios by resources: what each injects after these actions, with their ties shared."""
    offers, action_mw = model.offers, share_actions(model, schedule, output_mw, action_mw)
    return offers.injection_mw(schedule) + offers.deviation_mw(schedule, output_mw, action_mw)
