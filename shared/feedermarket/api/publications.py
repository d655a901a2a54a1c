"""What the prices service publishes."""

from datetime import date
from typing import Literal

from feedermarket.access.results import AccessAward, AccessPriceParts
from feedermarket.api.runs import Stage
from feedermarket.api.terms import MarketKind
from feedermarket.core.horizon import Instant
from feedermarket.core.money import Exact, Line, Role
from feedermarket.core.schema import Model, unwritten
from feedermarket.dayahead.resources.base import Award
from feedermarket.dayahead.results import PriceParts
from feedermarket.grid.connection import ByPhase, Connection


class Publication(Model):
    market_id: str
    stage: Stage
    version: int
    run_id: str
    create_time: Instant
    cursor: str
    kind: MarketKind
    last_resort: str | None = unwritten(None)
    currency: str | None = unwritten(None)


class LineChange(Model):
    """A line of a statement that a correction added, removed or altered."""

    period: int | None
    resource: str
    item: str
    difference: Exact
    before: Line | None = None
    after: Line | None = None


class Correction(Model):
    """How an account's statement differs from that of the settlement's previous version."""

    account: str
    role: Role
    version: int
    previous_total: Exact
    total: Exact
    difference: Exact
    lines: tuple[LineChange, ...]


class InvoiceLine(Model):
    """One market: the account's statement, less what earlier invoices had for it."""

    market_id: str
    feeder_id: str
    day: date
    item: Literal["energy", "access", "correction", "cancellation"]
    version: int
    statement_total: Exact
    billed_before: Exact
    amount: Exact


class Invoice(Model):
    """A positive amount is received by the account. A draft has the number 0."""

    number: int
    account: str
    role: Role
    first_day: date
    last_day: date
    currency: str
    create_time: Instant
    total: Exact
    lines: tuple[InvoiceLine, ...]
    remarks: tuple[str, ...]


class PeriodPrices(Model):
    """What anyone may know of a cleared period."""

    period: int
    start: Instant
    wholesale_price: float
    utilization_price: float
    dlmp: dict[str, float]
    dlmp_parts: dict[str, PriceParts]
    reactive_price: dict[str, float]
    balancing_price: dict[str, float]
    # As in a `PeriodResult`.
    phase_dlmp: ByPhase = unwritten({})
    delta_dlmp: ByPhase = unwritten({})
    phase_dlmp_parts: dict[str, dict[str, PriceParts]] = unwritten({})
    delta_dlmp_parts: dict[str, dict[str, PriceParts]] = unwritten({})
    phase_reactive_price: ByPhase = unwritten({})
    delta_reactive_price: ByPhase = unwritten({})
    taps: dict[str, float] = unwritten({})
    capacitors: dict[str, bool] = unwritten({})
    penalty_part: dict[str, float] = unwritten({})
    price_floor: float | None = unwritten(None)
    price_cap: float | None = unwritten(None)


class BalancingPrices(Model):
    """What anyone may know of a settled period."""

    period: int
    start: Instant
    balancing_price: dict[str, float]
    balancing_reactive_price: dict[str, float]
    # As in a `SettledPeriod`.
    phase_balancing_price: ByPhase = unwritten({})
    delta_balancing_price: ByPhase = unwritten({})
    phase_balancing_reactive_price: ByPhase = unwritten({})
    delta_balancing_reactive_price: ByPhase = unwritten({})
    taps: dict[str, float] = unwritten({})
    capacitors: dict[str, bool] = unwritten({})
    penalty_part: dict[str, float] = unwritten({})
    price_floor: float | None = unwritten(None)
    price_cap: float | None = unwritten(None)


class ResourcePrice(Model):
    """The prices at which a resource's award is settled: those at its own connection."""

    bus: str
    phases: str | None = unwritten(None)
    connection: Connection | None = unwritten(None)
    dlmp: float
    reactive_price: float


class PeriodAwards(Model):
    """One participant's awards in a period, by resource."""

    period: int
    start: Instant
    awards: dict[str, Award]
    prices: dict[str, ResourcePrice] = {}


class AccessPrices(Model):
    """What anyone may know of an auction's period."""

    period: int
    start: Instant
    injection_price: dict[str, float]
    withdrawal_price: dict[str, float]
    injection_parts: dict[str, AccessPriceParts]
    withdrawal_parts: dict[str, AccessPriceParts]
    # As in an `AuctionPeriod`.
    phase_injection_price: ByPhase = unwritten({})
    delta_injection_price: ByPhase = unwritten({})
    phase_withdrawal_price: ByPhase = unwritten({})
    delta_withdrawal_price: ByPhase = unwritten({})
    phase_injection_parts: dict[str, dict[str, AccessPriceParts]] = unwritten({})
    delta_injection_parts: dict[str, dict[str, AccessPriceParts]] = unwritten({})
    phase_withdrawal_parts: dict[str, dict[str, AccessPriceParts]] = unwritten({})
    delta_withdrawal_parts: dict[str, dict[str, AccessPriceParts]] = unwritten({})
    taps: dict[str, float] = unwritten({})
    capacitors: dict[str, bool] = unwritten({})


class AccessAwards(Model):
    """One participant's access in a period, at each bus where it bid."""

    period: int
    start: Instant
    awards: tuple[AccessAward, ...]
