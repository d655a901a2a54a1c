"""AC power flows on a period's resources, and the linear model that agrees with them."""

from dataclasses import dataclass

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.core.errors import SolverError
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.fast import Solver
from feedermarket.dayahead.pricing.ties import share_actions
from feedermarket.dayahead.problem.engine import Correction, Schedule
from feedermarket.dayahead.problem.limit_rows import LimitRows
from feedermarket.grid.ac_check import AcCheck, Extremes
from feedermarket.grid.headroom import access_box
from feedermarket.grid.radial.ac_flow import AcState
from feedermarket.grid.radial.network import EXCESS_TOLERANCE, PURCHASE


@dataclass(frozen=True)
class Survey:
    """The feeder under one injection for each resource."""

    injection_mw: Floats
    # (P, Q, V) by bus, with no use of sold access.
    state: Floats
    purchase_mw: float
    losses_mw: float
    # By row, under the worst use of sold access.
    excess: Floats

    def belies(self, modelled: Floats, allowance: Floats) -> bool:
        """Whether a model's excesses are wrong, either way, about some limit that is near."""
        wrong = np.abs(modelled - self.excess) > allowance
        wrong &= np.maximum(modelled, self.excess) > -allowance
        return bool(wrong[PURCHASE + 1 :].any())


class Surveyor:
    def __init__(self, case: Case) -> None:
        self.case, self.lossless = case, Solver(case)
        self.book, self.check = self.lossless.book, AcCheck(case.feeder)
        self._at_buses = self.lossless.limits.at_buses
        self._boxes = [access_box(case.access, self.check.network.tree)] if case.access else []

    def flow(self, injection_mw: Floats) -> AcState:
        return self.check.flow.solve(*self._at_buses(injection_mw))

    def extremes(self, injection_mw: Floats) -> Extremes:
        """With the extreme uses of any sold access added."""
        return self.check.extremes(*self._at_buses(injection_mw), self._boxes)

    def flow_with_access(self, injection_mw: Floats) -> AcState:
        """Profiles by resources, each with all sold access withdrawing and then all injecting."""
        p_mw, q_mvar = self._at_buses(injection_mw.T)
        for low, high, (per_mw, per_mvar) in self._boxes:
            p_mw = np.hstack([p_mw + per_mw * end[:, None] for end in (low, high)])
            q_mvar = np.hstack([q_mvar + per_mvar * end[:, None] for end in (low, high)])
        return self.check.flow.solve(p_mw, q_mvar)

    def survey(self, injection_mw: Floats) -> Survey | None:
        """None where the power flow has no solution."""
        extremes = self.extremes(injection_mw)
        own = self.flow(injection_mw) if self._boxes else extremes.state
        if not (own.solved.all() and extremes.state.solved.all()):
            return None
        state = own.sent[..., 0]
        purchase_mw = state[0, self.check.network.tree.root]
        return Survey(injection_mw, state, purchase_mw, own.losses_mw[0], extremes.excess)

    def toward(self, injection_mw: Floats, start: Survey | None) -> Survey:
        """At these injections, or failing that part of the way there from `start`."""
        origin_mw = 0.0 if start is None else start.injection_mw
        for _ in range(20):
            if survey := self.survey(injection_mw):
                return survey
            injection_mw = (injection_mw + origin_mw) / 2
        raise SolverError("the AC power flow has no solution, even with next to no load")

    def correction(self, expected: Survey, scheduled: Survey, guard: Floats) -> Correction:
        """The tangent at `expected`, with the schedule's rows exact at `scheduled`.

        The scenarios' rows keep `guard` spare.
        """
        limits = LimitRows(self.case, Correction(state=expected.state))
        network, sites = limits.network, self.book.sites
        margin = self._shift(expected, limits.excess(expected.injection_mw)) + guard
        tangent = limits.excess(scheduled.injection_mw)
        site_mw = scheduled.injection_mw[sites]
        factor = -limits.coefficients(np.array([PURCHASE]))[0, sites]
        site_purchase = factor - (factor @ (site_mw + 1e-12)) / ((site_mw + 1e-12).sum() or 1)
        return Correction(
            state=expected.state,
            margin=network.by_limit(margin),
            schedule_margin=network.by_limit(self._shift(scheduled, tangent) - margin),
            site_purchase=site_purchase,
            purchase_mw=scheduled.purchase_mw - tangent[PURCHASE] - site_purchase @ site_mw,
        )

    def _shift(self, survey: Survey, tangent: Floats) -> Floats:
        """What makes each row of a tangent exact at a survey.

        A line's two limits share their slopes. Where its losses alone span its rating, exact rows
        would admit no flow at all, so the one that holds is not drawn in.
        """
        network, shift = self.check.network, survey.excess - tangent
        excess = network.by_limit(survey.excess)
        squeezed = (excess < EXCESS_TOLERANCE) & (excess.sum(axis=1, keepdims=True) > 0)
        eased = (network.by_row(squeezed * 1.0) > 0) & ~network.is_voltage
        return np.where(eased, np.minimum(shift, 0), shift)


def balanced_injections(
    solver: Solver, schedule: Schedule, penalty: float, output_mw: Floats
) -> Floats:
    """The scenarios that can be balanced, by resources: what each injects in the end."""
    balanced = solver.balancer(penalty).balance(schedule, output_mw)
    kept = ~balanced.missed.any(axis=1)
    return final_injections(solver, schedule, output_mw[kept], balanced.action_mw[kept])


def final_injections(
    solver: Solver, schedule: Schedule, output_mw: Floats, action_mw: Floats
) -> Floats:
    """Scenarios by resources: what each injects after these actions, with their ties shared."""
    book = solver.book
    action_mw = share_actions(book, solver.limits, schedule, output_mw, action_mw)
    return book.sign * schedule.energy_mw + book.deviation_mw(schedule, output_mw, action_mw)
