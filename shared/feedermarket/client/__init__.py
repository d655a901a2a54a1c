"""Typed clients of the four services, which take and return the library's own records."""

from feedermarket.api.auctions import AccessSettlement, AuctionInputs
from feedermarket.api.calendar import Calendar
from feedermarket.api.maps import FeederMap
from feedermarket.api.methods import Addresses
from feedermarket.api.publications import (
    AccessAwards,
    AccessPrices,
    BalancingPrices,
    Correction,
    Invoice,
    InvoiceLine,
    LineChange,
    PeriodAwards,
    PeriodPrices,
    Publication,
    ResourcePrice,
)
from feedermarket.api.records import (
    Bid,
    BidRevision,
    FeederVersion,
    Forecast,
    LoadForecast,
    Market,
    MarketTerms,
    MissingBid,
    Notice,
    Participant,
    Registration,
    ResourceChange,
    SiteForecast,
    Token,
)
from feedermarket.api.runs import DayAheadInputs, Run, RunInputs, Workload
from feedermarket.api.status import (
    AuthenticationError,
    ConflictError,
    DeadlineError,
    LimitError,
    NotFoundError,
    PermissionDeniedError,
    ServiceError,
    StateError,
    UnavailableError,
)
from feedermarket.api.terms import AuctionTerms, DayAheadTerms
from feedermarket.client.clients import AsyncClient, Client
from feedermarket.client.connection import Connection
from feedermarket.client.operations.identity import IssuedToken
from feedermarket.client.operations.replay import FrozenRun, Replay
from feedermarket.explain.records import Explanation

__all__ = [
    "AccessAwards",
    "AccessPrices",
    "AccessSettlement",
    "Addresses",
    "AsyncClient",
    "AuctionInputs",
    "AuctionTerms",
    "AuthenticationError",
    "BalancingPrices",
    "Bid",
    "BidRevision",
    "Calendar",
    "Client",
    "ConflictError",
    "Connection",
    "Correction",
    "DayAheadInputs",
    "DayAheadTerms",
    "DeadlineError",
    "Explanation",
    "FeederMap",
    "FeederVersion",
    "Forecast",
    "FrozenRun",
    "Invoice",
    "InvoiceLine",
    "IssuedToken",
    "LimitError",
    "LineChange",
    "LoadForecast",
    "Market",
    "MarketTerms",
    "MissingBid",
    "NotFoundError",
    "Notice",
    "Participant",
    "PeriodAwards",
    "PeriodPrices",
    "PermissionDeniedError",
    "Publication",
    "Registration",
    "Replay",
    "ResourceChange",
    "ResourcePrice",
    "Run",
    "RunInputs",
    "ServiceError",
    "SiteForecast",
    "StateError",
    "Token",
    "UnavailableError",
    "Workload",
]
