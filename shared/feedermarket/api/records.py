"""What the operator and the participants hand to the services. protos/ describes each field."""

from collections.abc import Iterator
from typing import Annotated, Literal, cast

from pydantic import Field, StrictBool

from feedermarket.access.auction import AccessBid
from feedermarket.api.terms import AuctionTerms, DayAheadTerms, MarketKind
from feedermarket.core.horizon import Horizon, Instant
from feedermarket.core.price_limits import floor_above_cap
from feedermarket.core.schema import (
    MAX_ID_LENGTH,
    CheckedModel,
    Count,
    Fault,
    Id,
    Model,
    NonNegative,
    Number,
    duplicate_ids,
    exactly_one,
    is_number,
    peek,
    peek_list,
    unwritten,
)
from feedermarket.core.series import NonNegativeSeries, Series
from feedermarket.dayahead.case import Correlation
from feedermarket.dayahead.resources import Kind, Resource
from feedermarket.grid.connection import Connection, Phases
from feedermarket.grid.feeder import Feeder

MarketState = Literal["open", "closed", "cleared", "settled", "cancelled"]
TokenRole = Literal["operator", "participant", "iso", "observer"]


class FeederVersion(Model):
    feeder_id: str
    version: int
    create_time: Instant


class SiteForecast(Model):
    id: Id
    forecast_mw: NonNegativeSeries
    sigma_mw: NonNegativeSeries


class LoadForecast(Model):
    id: Id
    sigma_mw: NonNegativeSeries


class Forecast(CheckedModel):
    """The operator's view of what is uncertain. A matrix follows the order of `sites`."""

    sites: tuple[SiteForecast, ...] = ()
    correlation: Correlation = 0.0
    loads: tuple[LoadForecast, ...] = ()

    @classmethod
    def cross_check(cls, data: object) -> Iterator[Fault]:
        yield from duplicate_ids(data, "sites")
        yield from duplicate_ids(data, "loads")
        correlation, sites = peek(data, "correlation"), len(peek_list(data, "sites"))
        if isinstance(correlation, list | tuple):
            widths = [len(row) for row in correlation if isinstance(row, list | tuple)]
            if widths != [sites] * sites:
                yield ("correlation",), f"needs a row and a column for each of {sites} sites"
        elif is_number(correlation) and not -1 <= correlation <= 1:
            yield ("correlation",), "must lie between -1 and 1"


def forecast_entries(forecast: Forecast) -> dict[tuple[str, str], Model]:
    """By a resource's kind and id, the fields that replace those of its bid."""
    return {
        **{("renewable", site.id): site for site in forecast.sites},
        **{("fixed_load", load.id): load for load in forecast.loads},
    }


class Participant(Model):
    id: Id
    name: Annotated[str, Field(max_length=MAX_ID_LENGTH)] = ""
    # None keeps a known participant's limit, and gives a new one none.
    max_mw: NonNegative | None = unwritten(None)
    credit_limit: NonNegative | None = unwritten(None)


class Token(Model):
    """What is known of a token, which is never the token itself."""

    id: str
    role: TokenRole
    account: str
    create_time: Instant
    created_by: str
    expire_time: Instant | None = None
    revoke_time: Instant | None = None


DEFAULT_MAX_Q_RATIO = 1.0
# Of a load's registered capacity. Two standard deviations each way then span all that it can take.
MAX_SIGMA_SHARE = 0.25


class Registration(Model):
    """What a resource's bids are checked against."""

    id: Id
    participant: Id
    bus: Id
    kind: Kind
    capacity_mw: NonNegative
    # None keeps a known resource's, and gives a new one the default.
    max_q_ratio: NonNegative | None = None
    # With neither, a known resource keeps its own, and a new one takes all that its bus has.
    phases: Phases | None = unwritten(None)
    connection: Connection | None = unwritten(None)


class ResourceChange(Model):
    """What is different about a resource from `start` on. An empty one undoes that of its time."""

    id: Id
    start: Instant
    participant: Id | None = unwritten(None)
    # With a new bus, the phases and connection are those given here.
    bus: Id | None = unwritten(None)
    phases: Phases | None = unwritten(None)
    connection: Connection | None = unwritten(None)
    retired: StrictBool = unwritten(False)


class MissingBid(Model):
    """A resource whose owner has not bid. `fault` is why its standing bid was not entered."""

    resource: Registration
    has_default: bool
    fault: str


class Bid(CheckedModel):
    """A `resource` in a day-ahead market, or `access` in an auction."""

    resource: Resource | None = None
    access: AccessBid | None = None

    @classmethod
    def cross_check(cls, data: object) -> Iterator[Fault]:
        return exactly_one(data, "resource", "access")

    @property
    def offer(self) -> Resource | AccessBid:
        return cast(Resource | AccessBid, self.resource or self.access)

    @property
    def greatest_mw(self) -> float:
        """The most that it offers in any period."""
        return float(self.offer.size_mw(self.offer).max())


class BidRevision(Model):
    """One submission or withdrawal. `bid` is None on a withdrawal and on a receipt."""

    bid_id: str
    revision: int
    participant: str
    withdrawn: bool
    create_time: Instant
    created_by: str
    bid: Bid | None = None
    by_participant: bool = False
    reason: str | None = unwritten(None)
    source: Literal["standing", "default"] | None = unwritten(None)


class MarketTerms(CheckedModel):
    """What a market trades, where and when. A `feeder_version` of 0 asks for the latest."""

    id: Id
    feeder_id: Id
    feeder_version: Annotated[Count, Field(ge=0, lt=2**31)] = 0
    gate_close_time: Instant | None = None
    price_floor: Number | None = None
    price_cap: Number | None = None
    day_ahead: DayAheadTerms | None = None
    auction: AuctionTerms | None = None
    # The published auction whose access a day-ahead market leaves room for.
    auction_id: Id | None = None
    standing_bids: StrictBool = unwritten(False)
    supersedes: Id | None = unwritten(None)

    @classmethod
    def cross_check(cls, data: object) -> Iterator[Fault]:
        yield from exactly_one(data, "day_ahead", "auction")
        if peek(data, "auction_id") is not None:
            if peek(data, "auction") is not None:
                yield ("auction_id",), "only a day-ahead market can name an auction"
            if peek(peek(data, "day_ahead"), "access") is not None:
                yield ("auction_id",), "cannot go with day_ahead.access, which it would replace"
        if peek(data, "standing_bids") and peek(data, "auction") is not None:
            yield ("standing_bids",), "are for a day-ahead market"
        yield from floor_above_cap(data)

    @property
    def kind(self) -> MarketKind:
        return "auction" if self.auction else "day_ahead"

    @property
    def horizon(self) -> Horizon:
        return cast(Horizon, self.day_ahead or self.auction)

    def limited(self, feeder: Feeder) -> Feeder:
        """A stored feeder as this market clears on it: within its `voltage_limits`, if any."""
        limits = peek(self.horizon, "voltage_limits")
        return feeder.within(limits) if limits else feeder


class Market(Model):
    terms: MarketTerms
    state: MarketState
    clearing_run_id: str = ""
    wholesale_price: Series | None = None
    warnings: tuple[str, ...] = ()
    curtails_load: bool = unwritten(False)
    last_resort: str | None = unwritten(None)
    cancel_reason: str | None = unwritten(None)
    superseded_by: str | None = unwritten(None)


class Notice(Model):
    """Something that happened, told to those whom it affects. An open one needs the operator."""

    id: int
    create_time: Instant
    created_by: str
    feeder_id: str
    market_id: str
    kind: str
    text: str
    reason: str
    audience: Literal["operator", "participant", "everyone"]
    participant: str
    is_open: bool
    resolve_time: Instant | None = None


class MeterReading(Model):
    id: Id
    output_mw: Series
