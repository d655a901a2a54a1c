"""Who may make which call. A call that has no rule here is denied to everyone."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from feedermarket.api.status import PermissionDeniedError


@dataclass(frozen=True)
class Caller:
    """Who makes a call. Records name this account, and idempotency keys are its own."""

    account: str
    role: str
    token_id: str = ""

    @property
    def is_trusted(self) -> bool:
        """Whether this is the operator or one of its services, rather than an outside party."""
        return self.role in ("operator", "service")

    def may_act_for(self, participant: str) -> bool:
        return self.is_trusted or (self.role, self.account) == ("participant", participant)


SERVICE = Caller("service", "service")


@dataclass(frozen=True)
class Rule:
    """The roles that may make a call, and how an outside party's request is kept to its own."""

    roles: tuple[str, ...]
    confine: Callable[[Any, Caller], None] = lambda _request, _caller: None


def _check_own(participant: str, caller: Caller) -> None:
    # The same answer whether or not the other exists.
    if participant and not caller.may_act_for(participant):
        raise PermissionDeniedError(f"{caller.account!r} may not act for {participant!r:.202}")


def _own_records(request: Any, caller: Caller) -> None:
    _check_own(request.participant, caller)
    request.participant = caller.account


def _own_notices(request: Any, caller: Caller) -> None:
    _check_own(request.participant, caller)
    request.participant = caller.account if caller.role == "participant" else ""


def _own_bids(request: Any, caller: Caller) -> None:
    for bid in request.bids:
        if kind := bid.WhichOneof("kind"):
            _check_own(getattr(bid, kind).participant, caller)


def _own_statement(request: Any, caller: Caller) -> None:
    own = ("wholesale", "wholesale") if caller.role == "iso" else ("participant", caller.account)
    if request.role not in ("", own[0]) or request.account not in ("", own[1]):
        raise PermissionDeniedError(f"{caller.account!r} may read no statement but its own")
    request.role, request.account = own


PUBLIC = Rule(("operator", "participant", "iso", "observer"))
OPERATOR = Rule(("operator",))
OPERATOR_OR_SERVICE = Rule(("operator", "service"))
INTERNAL = Rule(("service",))
OWNER = Rule(("operator", "participant"), _own_records)
OWNER_OR_SERVICE = Rule((*OWNER.roles, "service"), _own_records)
PUBLIC_OR_SERVICE = Rule((*PUBLIC.roles, "service"))
ACCOUNT = Rule(("operator", "participant", "iso"), _own_statement)

RULES: dict[str, Rule] = {
    # Network
    "PutFeeder": OPERATOR,
    "GetFeeder": OPERATOR_OR_SERVICE,
    "GetFeederMap": PUBLIC,
    "ListFeeders": OPERATOR_OR_SERVICE,
    "PutOutages": OPERATOR,
    "ListOutages": OPERATOR_OR_SERVICE,
    "PutForecast": OPERATOR_OR_SERVICE,
    "GetForecast": OPERATOR_OR_SERVICE,
    # Bids. Whose a resource or a bid is, the book checks in its own transaction.
    "RegisterParticipants": OPERATOR,
    "ListParticipants": OPERATOR_OR_SERVICE,
    "RegisterResources": OPERATOR,
    "ListResources": OWNER_OR_SERVICE,
    "ChangeResource": OPERATOR,
    "ListResourceChanges": OPERATOR,
    "SubmitBids": Rule(("operator", "participant"), _own_bids),
    "WithdrawBids": Rule(("operator", "participant")),
    "ListBids": OWNER_OR_SERVICE,
    "ListMissingBids": OWNER_OR_SERVICE,
    "PutStandingBids": Rule(("operator", "participant"), _own_bids),
    "ListStandingBids": OWNER,
    "OpenBook": INTERNAL,
    "CloseBook": INTERNAL,
    "CorrectBook": INTERNAL,
    "ReopenBook": INTERNAL,
    "IssueToken": OPERATOR,
    "ListTokens": OPERATOR,
    "RevokeToken": OPERATOR,
    "GetCaller": PUBLIC,
    "SyncTokens": INTERNAL,
    # Clearing. A run's inputs, outcome and failure all reveal bids.
    "OpenMarket": OPERATOR,
    "GetMarket": PUBLIC_OR_SERVICE,
    "ListMarkets": PUBLIC_OR_SERVICE,
    "SetWholesalePrices": Rule(("operator", "iso")),
    "CloseGate": OPERATOR,
    "StartClearing": OPERATOR,
    "SubmitMeterReadings": OPERATOR,
    "StartSettlement": OPERATOR,
    "GetRun": OPERATOR,
    "ListRuns": OPERATOR,
    "WatchRun": OPERATOR,
    "CancelRun": OPERATOR,
    "GetRunInputs": OPERATOR,
    "ListRunParts": OPERATOR,
    "PublishRun": OPERATOR,
    "ExplainPrice": OWNER,
    "CorrectBids": OPERATOR,
    "RelaxMarket": OPERATOR,
    "ReopenGate": OPERATOR,
    "CancelMarket": OPERATOR,
    "ListNotices": Rule(PUBLIC.roles, _own_notices),
    "ResolveNotice": OPERATOR,
    "PutCalendar": OPERATOR,
    "ListCalendars": OPERATOR,
    "GetWorkload": OPERATOR,
    # Prices
    "Publish": INTERNAL,
    "GetPublication": PUBLIC,
    "ListPublications": PUBLIC,
    "WatchPublications": PUBLIC,
    "ListPrices": PUBLIC,
    "ListBalancingPrices": PUBLIC,
    "ListAwards": OWNER,
    "ListAccessPrices": PUBLIC,
    "ListAccessAwards": OWNER,
    "ListBreaches": OWNER,
    "GetStatement": ACCOUNT,
    "ListCorrections": ACCOUNT,
    "DraftInvoices": ACCOUNT,
    "ListInvoices": ACCOUNT,
    "IssueInvoices": OPERATOR,
    "ListPublicationParts": OPERATOR,
}


def check_role(method: str, caller: Caller) -> None:
    if method not in RULES or caller.role not in RULES[method].roles:
        raise PermissionDeniedError(f"the role {caller.role!r} may not call {method}")


def confine(method: str, request: Any, caller: Caller) -> None:
    """Refuse an outside party's request for what is another's; make one for all its own."""
    if not caller.is_trusted:
        RULES[method].confine(request, caller)
