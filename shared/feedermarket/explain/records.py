"""An explanation. Prices are per MWh, or per MW of access and hour. Periods count from 1."""

from typing import Literal

from feedermarket.access.auction import Direction
from feedermarket.core.horizon import Instant
from feedermarket.core.schema import Model, unwritten
from feedermarket.dayahead.resources import Kind
from feedermarket.dayahead.trade import TradeLimit
from feedermarket.grid.ac_report import NetworkModel
from feedermarket.grid.connection import Connection, Phases
from feedermarket.grid.limits import NamedLimit


class LimitContribution(NamedLimit):
    """What one limit adds to a price at one bus."""

    part: Literal["congestion", "voltage"]
    contribution: float
    # Whether the part's split between this limit and others is an estimate. Their sum is exact.
    approximate: bool = False
    # Withheld from a participant: beside the contribution, it would give the feeder's impedances.
    shadow_price: float | None = None
    # In a day-ahead market: whether the schedule reaches it, and where else it has a price.
    in_schedule: bool | None = None
    scenario_share: float | None = None


class MarginalOffer(Model):
    """A block that is partly accepted. Its price and its three terms add up to `bus_price`."""

    participant: str
    # Empty in an auction.
    resource: str = ""
    kind: Literal[Kind, Direction]
    bus: str
    # A store's are of its net output, so both are negative while it charges.
    offered_mw: float
    accepted_mw: float
    price: float
    # Less what the Mvar that go with each MW are worth.
    reactive_term: float = 0.0
    # The opportunity cost of the reserve that one more MW would displace or make room for.
    reserve_term: float = 0.0
    bus_price: float
    # For a store or a ramped resource: what one more MW now costs it in other periods.
    link_term: float = 0.0
    # As its resource or its bid states them. `bus_price` is the price there.
    phases: Phases | None = unwritten(None)
    connection: Connection | None = unwritten(None)


class ExplainedPrice(Model):
    product: Literal["energy", "injection", "withdrawal"]
    price: float
    # As published. They add up to the price, and each part's limits add up to the part.
    parts: dict[str, float]
    # The largest first.
    limits: tuple[LimitContribution, ...]
    # Those at this bus first, then by how near their bus's price is to this one.
    marginal_offers: tuple[MarginalOffer, ...]
    # On a feeder with phases: the bus's price on each phase, and between each two.
    phase_prices: dict[str, float] = unwritten({})
    delta_prices: dict[str, float] = unwritten({})


class Explanation(Model):
    """A bus's DLMP in a day-ahead market, or its two prices of access in an auction."""

    bus: str
    period: int
    start: Instant
    network_model: NetworkModel
    # Whose view this is, with no offer but its own. Empty for the operator's.
    participant: str = ""
    prices: tuple[ExplainedPrice, ...]
    # In a day-ahead market.
    wholesale_price: float | None = None
    reactive_price: float | None = None
    utilization_price: float | None = None
    export_price: float | None = None
    # What is bought at the substation, less what is sold. Like any flow or shadow price, this
    # and the limits on trade are withheld from a participant.
    position_mw: float | None = None
    trade_limits: tuple[TradeLimit, ...] = ()
    # The part of the bus's price that the penalty `imbalance_cost` sets, and the price at which
    # participants settle, if that is held to a floor or a cap.
    penalty_part: float | None = unwritten(None)
    settled_price: float | None = unwritten(None)
    # As asked. With neither, the prices are those of power spread over all the bus's phases.
    phases: Phases | None = unwritten(None)
    connection: Connection | None = unwritten(None)
