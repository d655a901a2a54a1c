"""What an engine is asked, and what it answers: some periods, each on a sample of scenarios.

Arrays follow the order of the period's `resources`, `uncertain` and `feeder.buses`, after which
come any places on single phases. Prices are per MWh whatever the period's length or a scenario's
probability; costs are money per period.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Protocol

from feedermarket.core.arrays import Floats
from feedermarket.core.errors import InputError
from feedermarket.core.series import narrowed
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.period import Period
from feedermarket.dayahead.period_model import PeriodModel
from feedermarket.dayahead.problem.day_links import DayLinks
from feedermarket.dayahead.problem.limit_rows import Linearisation
from feedermarket.dayahead.problem.offers import LinkPrices
from feedermarket.dayahead.problem.schedule import Schedule
from feedermarket.dayahead.resources import Resource
from feedermarket.dayahead.uncertainty.policy import sample_requirement_mw
from feedermarket.grid.limits import Limit


@dataclass(frozen=True)
class Damping:
    """A charge on moving from a schedule. It steers the optimum, but is no part of its cost.

    Its items are each port's net injection from generators and flexible loads, and then each
    scheduled renewable. At a port, the charge's slope is part of the DLMP.
    """

    centre_mw: Floats
    # Items by segments, the same on both sides of the centre. All infinite where it is not damped.
    widths_mw: Floats
    # By segment, per MWh.
    slopes: Floats


@dataclass(frozen=True, kw_only=True)
class SampleTerms:
    """Equally likely scenarios, and the terms on which they are to be met."""

    # Scenarios by uncertain resources.
    output_mw: Floats
    # The least scheduled renewable total. None takes it from the sample, by (23)–(25).
    required_mw: float | None = None
    # The most that each renewable may be scheduled. None takes it from the sample, by (12).
    cap_mw: Floats | None = None
    # With a penalty, a scenario may miss its balance or a limit at that cost per MWh of relief.
    # For a voltage limit, a MW of relief is 2·|z| / base_mva of squared voltage, with z the
    # impedance from the substation to the bus (or 1 pu² where z is 0). None makes both hard.
    penalty: float | None = None
    damping: Damping | None = None
    # A schedule near the optimum, from which an engine may start.
    near: Schedule | None = None
    # For a period taken out of a linked day: a schedule that its stores and ramped units keep to.
    kept: Schedule | None = None

    def terms(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(SampleTerms)}


@dataclass(frozen=True)
class PeriodProblem(SampleTerms):
    """The two-stage program (1)–(37)."""

    model: PeriodModel

    def policy_terms(self) -> tuple[float, Floats]:
        """The required renewable total and each renewable's cap, from the sample unless given."""
        required_mw, cap_mw = self.required_mw, self.cap_mw
        renewable_mw = self.model.offers.renewable_mw(self.output_mw)
        if required_mw is None:
            policy, totals_mw = self.model.period.utilization, renewable_mw.sum(axis=1)
            required_mw = sample_requirement_mw(policy.beta, policy.epsilon, totals_mw)
        return required_mw, renewable_mw.max(axis=0) if cap_mw is None else cap_mw


@dataclass(frozen=True)
class SampleProblem(SampleTerms):
    """The same for a case of one period, as a user gets it. Arrays follow the case's order."""

    case: Case
    # None solves on the lossless network, whatever the case's `network_model`.
    correction: Linearisation | None = None

    def posed(self) -> "DayProblem":
        """As an engine takes it."""
        case = self.case
        if case.periods != 1:
            raise InputError(f"a model covers one period, not {case.periods}: use Case.period")
        if case.outages:
            raise InputError("a model takes no outages: Case.period applies them")
        period = Period.of(case, 0).altered(
            feeder=case.feeder, resources=[narrowed(unit, 0) for unit in case.resources]
        )
        return DayProblem([PeriodProblem(PeriodModel(period, self.correction), **self.terms())])


@dataclass(frozen=True)
class Solution:
    """An optimal schedule, with duals that are optimal for the whole two-stage problem."""

    cost: float
    schedule: Schedule
    dlmp: Floats
    reactive_price: Floats
    utilization_price: float
    # What one more MW, Mvar or pu² of room would save in an hour, for limits where that is not 0.
    schedule_limit_price: dict[Limit, float]
    # The same by scenario, and the balancing price (39) at the substation by scenario.
    balancing_limit_price: dict[Limit, Floats]
    balancing_energy_price: Floats
    # That of the intake, over both stages: the DLMP at a substation with no impedance above it.
    energy_price: float


class NoFeasibleScheduleError(Exception):
    """An engine found the problem infeasible. `diagnosis` finds out why."""


@dataclass(frozen=True)
class DayProblem:
    """Periods that are solved as one: a whole day that stores or ramps link, or else just one."""

    periods: Sequence[PeriodProblem]
    # The linked resources with all their series, in the order of the periods' own.
    linked: Sequence[Resource] = ()
    # Whether to add the cuts that leave a store less room to charge and discharge at once.
    with_cuts: bool = False

    @cached_property
    def links(self) -> DayLinks:
        offers = [problem.model.offers for problem in self.periods]
        hours = self.periods[0].model.period.hours
        return DayLinks(self.linked, offers, hours, with_cuts=self.with_cuts)

    @property
    def name(self) -> str:
        return "the day" if self.linked else f"period {self.periods[0].model.period.number}"

    def with_each(self, **terms: Any) -> "DayProblem":
        """With the same other terms in every period."""
        return replace(self, periods=[replace(problem, **terms) for problem in self.periods])


@dataclass(frozen=True)
class DaySolution:
    periods: list[Solution]
    # Periods by stores. A linear program may have a store do both.
    charge_mw: Floats
    discharge_mw: Floats
    # Linked resources by periods: what one more MWh in a store would save.
    stored_energy_value: Floats
    # From the fast engine: what the links add to each period's prices, and so to its cost.
    link_prices: Sequence[LinkPrices] = ()
    link_costs: Sequence[float] = ()

    @property
    def cost(self) -> float:
        return sum(solution.cost for solution in self.periods)


# Periods by stores: +1 where a store may only discharge, -1 only charge, and 0 either or both.
Directions = Floats


class Solver(Protocol):
    def solve(self, directions: Directions | None = None) -> DaySolution:
        """Any optimum, with no tie broken. Raises `NoFeasibleScheduleError` if there is none."""


# An engine takes a problem and gives its solver, which may be asked again with other directions.
Engine = Callable[[DayProblem], Solver]
