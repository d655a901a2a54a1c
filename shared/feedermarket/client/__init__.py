"""Typed clients of the four services, which take and return the library's own records."""

from feedermarket.api.auctions import AccessSettlement, AuctionInputs
from feedermarket.api.methods import Addresses
from feedermarket.api.publications import (
    AccessAwards,
    AccessPrices,
    BalancingPrices,
    Correction,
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
    Participant,
    Registration,
    SiteForecast,
    Token,
)
from feedermarket.api.runs import DayAheadInputs, Run, RunInputs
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
    "Client",
    "ConflictError",
    "Connection",
    "Correction",
    "DayAheadInputs",
    "DayAheadTerms",
    "DeadlineError",
    "Explanation",
    "FeederVersion",
    "Forecast",
    "FrozenRun",
    "IssuedToken",
    "LimitError",
    "LineChange",
    "LoadForecast",
    "Market",
    "MarketTerms",
    "NotFoundError",
    "Participant",
    "PeriodAwards",
    "PeriodPrices",
    "PermissionDeniedError",
    "Publication",
    "Registration",
    "Replay",
    "ResourcePrice",
    "Run",
    "RunInputs",
    "ServiceError",
    "SiteForecast",
    "StateError",
    "Token",
    "UnavailableError",
]
