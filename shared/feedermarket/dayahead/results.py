"""A cleared day and its settlement, as they are published and stored.

Power is in MW, prices are per MWh (reactive prices per Mvarh), and costs are money per period.
Mappings are keyed by bus, branch or resource id. Periods count from 1.
"""

from typing import Literal

from feedermarket.core.horizon import Currency, Instant, ZoneName
from feedermarket.core.money import Statement
from feedermarket.core.schema import Model, unwritten
from feedermarket.dayahead.options import Options
from feedermarket.dayahead.resources.base import Award
from feedermarket.dayahead.trade import TradeLimit
from feedermarket.grid.ac_report import AcReport, NetworkModel
from feedermarket.grid.connection import ByPhase
from feedermarket.grid.limits import Flow, NamedLimit


class PriceParts(Model):
    """The parts of a bus's DLMP, which add up to it."""

    energy: float
    congestion: float
    voltage: float
    loss: float = 0.0


class BindingLimit(NamedLimit):
    """A limit that has a price."""

    # What one more MW, Mvar, MVA, A or pu² of room would save in an hour, over both stages.
    shadow_price: float
    in_schedule: bool
    # The share of the clearing's scenarios in which it has a price.
    scenario_share: float


class Certificate(Model):
    """How good the schedule is on the whole distribution, not only on its sample."""

    method: str
    # The bounds are about this model: under `ac`, the AC equations' tangent at the schedule.
    network_model: NetworkModel
    confidence: float
    # Whether the confidence is stated for this period alone or for all periods at once.
    scope: Literal["period", "day"]
    # On the optimal cost. None, like the gaps, in one period of a linked day, and where the
    # method can give none; a warning then says why.
    lower_bound: float | None
    # On this schedule's cost.
    upper_bound: float
    # On this schedule's excess over the optimum, in money and as a fraction of |cost|.
    gap: float | None
    relative_gap: float | None
    # On the probability of violating the utilization policy; for a day, the largest of a period.
    policy_violation_bound: float
    # The unseen scenarios tried, and the shares of them that shed load or cannot be balanced.
    validation_samples: int
    shed_share: float
    unbalanced_share: float
    # What those scenarios miss, with the share that misses each.
    unbalanced_limits: dict[str, float] = {}
    # For a day cleared to a target gap: the rounds that were finished, and what ended them.
    rounds: int = 1
    stopped_by: (
        Literal["target_gap", "time_limit", "max_rounds", "max_samples", "store_directions"] | None
    ) = None


class AcFindings(Model):
    """The schedule, and scenarios balanced under it, in an exact AC power flow."""

    # With sold access, both are taken at its extreme uses.
    schedule: AcReport
    # None if no scenario could be balanced.
    scenarios: AcReport | None = None
    # Under `ac`: the linear programs solved, and the share by which prices may be unsettled.
    passes: int
    price_error: float
    # Those two hold regulators and capacitors as published. Here their relays act, from there.
    schedule_with_relays: AcReport | None = unwritten(None)
    scenarios_with_relays: AcReport | None = unwritten(None)


class PeriodResult(Model):
    period: int
    start: Instant
    # Estimated on unseen scenarios where there is a certificate; otherwise `sample_cost`.
    expected_cost: float
    # The optimal cost on the scenarios that set the schedule and the prices.
    sample_cost: float
    samples: int
    wholesale_price: float
    import_mw: float
    # The least scheduled renewable total that the policy allows, and its price.
    required_renewable_mw: float
    utilization_price: float
    dlmp: dict[str, float]
    dlmp_parts: dict[str, PriceParts]
    reactive_price: dict[str, float]
    # The mean over the scenarios.
    balancing_price: dict[str, float]
    awards: dict[str, Award]
    flows: dict[str, Flow]
    voltage_pu: dict[str, float]
    binding_limits: tuple[BindingLimit, ...]
    ac_check: AcFindings
    # With sold access: `sample_cost` less the optimum on the same scenarios without it. A
    # linked day has this only as a whole.
    headroom_cost: float | None = None
    certificate: Certificate | None = None
    # At most one of this and `import_mw` is not 0.
    export_mw: float = 0.0
    # The means over the scenarios.
    balancing_purchase_mw: float = 0.0
    balancing_sale_mw: float = 0.0
    trade_limits: tuple[TradeLimit, ...] = ()
    # On a feeder with phases: on each phase to the neutral, and between each two phases.
    phase_dlmp: ByPhase = unwritten({})
    delta_dlmp: ByPhase = unwritten({})
    phase_dlmp_parts: dict[str, dict[str, PriceParts]] = unwritten({})
    delta_dlmp_parts: dict[str, dict[str, PriceParts]] = unwritten({})
    phase_reactive_price: ByPhase = unwritten({})
    delta_reactive_price: ByPhase = unwritten({})
    # By phase, or at a floating bus by pair. `voltage_pu` has their mean.
    phase_voltage_pu: ByPhase = unwritten({})
    # Each regulator's tap in pu, and whether each switched capacitor is on.
    taps: dict[str, float] = unwritten({})
    capacitors: dict[str, bool] = unwritten({})
    # With several sources: what is taken at each one's bus.
    source_mw: dict[str, float] = unwritten({})
    # By bus, where it is not 0: the part of the DLMP that `imbalance_cost` sets, and no offer.
    penalty_part: dict[str, float] = unwritten({})
    # Participants settle within these, whatever the prices above.
    price_floor: float | None = unwritten(None)
    price_cap: float | None = unwritten(None)

    @property
    def position_mw(self) -> float:
        """What is bought less what is sold."""
        return self.import_mw - self.export_mw


class DayResult(Model):
    format: Literal[1] = 1
    name: str
    period_minutes: int
    timezone: ZoneName | None = unwritten(None)
    currency: Currency | None = unwritten(None)
    network_model: NetworkModel
    # Tells the case that it was cleared from.
    case_digest: str
    options: Options
    expected_cost: float
    headroom_cost: float | None = None
    certificate: Certificate | None = None
    ac_check: AcFindings
    warnings: tuple[str, ...] = ()
    periods: tuple[PeriodResult, ...]
    # Expected over the scenarios of the clearing.
    statements: tuple[Statement, ...]
    # What other terms of trade would spare: shedding and spilling, and the key that lifts each.
    advice: tuple[str, ...] = ()


class Delivery(Model):
    """What a resource did in real time. Deviation is its extra injection into the feeder.

    Energy is a magnitude, but a store's is its net output.
    """

    energy_mw: float
    deviation_mw: float
    increase_mw: float = 0.0
    decrease_mw: float = 0.0
    spill_mw: float = 0.0
    shed_mw: float = 0.0
    # The part of its deviation that it was not told to make.
    uninstructed_mw: float = 0.0


class SettledPeriod(Model):
    period: int
    start: Instant
    # The schedule's cost plus that of balancing it.
    cost: float
    balancing_price: dict[str, float]
    balancing_reactive_price: dict[str, float]
    deliveries: dict[str, Delivery]
    ac_check: AcReport
    # What no action could meet, with the MW of relief that was missing.
    unbalanced_limits: dict[str, float] = {}
    balancing_purchase_mw: float = 0.0
    balancing_sale_mw: float = 0.0
    # As in a `PeriodResult`.
    phase_balancing_price: ByPhase = unwritten({})
    delta_balancing_price: ByPhase = unwritten({})
    phase_balancing_reactive_price: ByPhase = unwritten({})
    delta_balancing_reactive_price: ByPhase = unwritten({})
    taps: dict[str, float] = unwritten({})
    capacitors: dict[str, bool] = unwritten({})
    penalty_part: dict[str, float] = unwritten({})
    price_floor: float | None = unwritten(None)
    price_cap: float | None = unwritten(None)


class Settlement(Model):
    """A day balanced and settled against its meters."""

    format: Literal[1] = 1
    name: str
    timezone: ZoneName | None = unwritten(None)
    currency: Currency | None = unwritten(None)
    cost: float
    warnings: tuple[str, ...] = ()
    periods: tuple[SettledPeriod, ...]
    statements: tuple[Statement, ...]
    # The resources with no reading, which are taken to have followed their instructions.
    unmetered: tuple[str, ...] = ()
    # As in a `DayResult`.
    advice: tuple[str, ...] = ()
