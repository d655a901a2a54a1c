"""Operations on what is published."""

from feedermarket.access.metering import Breach
from feedermarket.access.results import AuctionResult
from feedermarket.api.convert import from_message
from feedermarket.api.outcomes import Kind, join, join_accounts
from feedermarket.api.publications import (
    AccessAwards,
    AccessPrices,
    BalancingPrices,
    Correction,
    PeriodAwards,
    PeriodPrices,
    Publication,
)
from feedermarket.api.runs import Stage
from feedermarket.api.v1 import prices_pb2 as pb
from feedermarket.client.plans import Plan, call, listed, paged
from feedermarket.core.money import Role, Statement
from feedermarket.dayahead.results import DayResult, Settlement


def _query(market_id: str, stage: Stage | None = None, version: int = 0) -> pb.PublicationQuery:
    return pb.PublicationQuery(market_id=market_id, stage=stage or "", version=version)


def get_publication(
    market_id: str, stage: Stage | None = None, version: int = 0
) -> Plan[Publication]:
    """A market's latest publication, or the latest of a stage, or one version of it."""
    query = _query(market_id, stage, version)
    response = yield from call(pb.GetPublicationRequest, publication=query)
    return from_message(Publication, response.publication)


def list_publications(market_id: str = "") -> Plan[list[Publication]]:
    """The publications of one market, or of all, oldest first."""
    return listed(Publication, pb.ListPublicationsRequest, "publications", market_id=market_id)


def get_prices(market_id: str) -> Plan[list[PeriodPrices]]:
    """A cleared day's public prices."""
    return listed(PeriodPrices, pb.ListPricesRequest, "periods", publication=_query(market_id))


def get_balancing_prices(market_id: str, version: int = 0) -> Plan[list[BalancingPrices]]:
    """A settled day's public prices; by default from its latest settlement."""
    query = _query(market_id, version=version)
    return listed(BalancingPrices, pb.ListBalancingPricesRequest, "periods", publication=query)


def get_awards(market_id: str, participant: str = "") -> Plan[list[PeriodAwards]]:
    """One participant's day-ahead awards; by default the caller's."""
    fields = {"publication": _query(market_id), "participant": participant}
    return listed(PeriodAwards, pb.ListAwardsRequest, "periods", **fields)


def get_access_prices(market_id: str) -> Plan[list[AccessPrices]]:
    """A cleared auction's public prices."""
    query = _query(market_id)
    return listed(AccessPrices, pb.ListAccessPricesRequest, "periods", publication=query)


def get_access_awards(market_id: str, participant: str = "") -> Plan[list[AccessAwards]]:
    """The access that one participant holds; by default the caller."""
    fields = {"publication": _query(market_id), "participant": participant}
    return listed(AccessAwards, pb.ListAccessAwardsRequest, "periods", **fields)


def get_breaches(market_id: str, participant: str = "", version: int = 0) -> Plan[list[Breach]]:
    """The breaches that the caller may see in an auction's settlement; by default the latest."""
    fields = {"publication": _query(market_id, version=version), "participant": participant}
    return listed(Breach, pb.ListBreachesRequest, "breaches", **fields)


def get_statement(
    market_id: str,
    account: str = "",
    *,
    role: Role | None = None,
    stage: Stage | None = None,
    version: int = 0,
) -> Plan[Statement]:
    """An account's statement; by default the caller's latest, the expected one until settlement."""
    fields = {"publication": _query(market_id, stage, version), "account": account, "role": role}
    pieces, token = [], ""
    while True:
        response = yield from call(pb.GetStatementRequest, page_token=token, **fields)
        pieces.append(response.statement)
        if not (token := response.next_page_token):
            return join_accounts(Statement, pieces)[0]


def get_corrections(
    market_id: str, account: str = "", *, role: Role | None = None, version: int = 0
) -> Plan[list[Correction]]:
    """How a settlement, by default the latest, differs from the version before it.

    With no account, the operator gets every account's and a participant its own. A first version
    corrects nothing.
    """
    fields = {"publication": _query(market_id, version=version), "account": account, "role": role}
    pieces = yield from paged(pb.ListCorrectionsRequest, "corrections", **fields)
    return join_accounts(Correction, pieces)


def get_result(market_id: str) -> Plan[DayResult]:
    """The whole of a day-ahead market's published clearing."""
    return _whole(DayResult, _query(market_id, "clearing"))


def get_settlement(market_id: str, version: int = 0) -> Plan[Settlement]:
    """The whole of a day-ahead market's published settlement; by default the latest."""
    return _whole(Settlement, _query(market_id, "settlement", version))


def get_auction_result(market_id: str) -> Plan[AuctionResult]:
    """The whole of an auction's published clearing."""
    return _whole(AuctionResult, _query(market_id, "clearing"))


def _whole(kind: type[Kind], query: pb.PublicationQuery) -> Plan[Kind]:
    return join(
        kind, (yield from paged(pb.ListPublicationPartsRequest, "parts", publication=query))
    )
