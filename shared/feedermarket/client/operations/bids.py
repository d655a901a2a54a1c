"""Operations on participants, their resources and their bids."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import Any

from google.protobuf.message import Message

from feedermarket.access.auction import AccessBid
from feedermarket.api.auctions import access_bid_id
from feedermarket.api.convert import from_message
from feedermarket.api.records import (
    BidRevision,
    MissingBid,
    Participant,
    Registration,
    ResourceChange,
)
from feedermarket.api.v1 import bids_pb2 as pb
from feedermarket.client.plans import Plan, keyed, listed, request
from feedermarket.core.errors import InputError, Problem
from feedermarket.dayahead.resources import Resource

# Within what the service takes from a participant in one request.
_BATCH_BIDS = 5000
_BATCH_BYTES = 4 * 2**20


def register_participants(
    participants: Iterable[Participant], *, key: str | None = None
) -> Plan[None]:
    """Register participants. One that is known takes any new name and limits."""
    yield from keyed(pb.RegisterParticipantsRequest, key, participants=participants)


def list_participants() -> Plan[list[Participant]]:
    """Every participant."""
    return listed(Participant, pb.ListParticipantsRequest, "participants")


def register_resources(
    feeder_id: str, resources: Iterable[Registration], *, key: str | None = None
) -> Plan[None]:
    """Register resources on a feeder, all or none. A known one keeps its place and owner."""
    yield from keyed(pb.RegisterResourcesRequest, key, feeder_id=feeder_id, resources=resources)


def list_resources(
    feeder_id: str, participant: str = "", *, time: datetime | None = None
) -> Plan[list[Registration]]:
    """The resources on a feeder, or one participant's, as they stand now or at another time."""
    fields = {"feeder_id": feeder_id, "participant": participant, "time": time}
    return listed(Registration, pb.ListResourcesRequest, "resources", **fields)


def change_resource(
    feeder_id: str, change: ResourceChange, *, key: str | None = None
) -> Plan[None]:
    """Give a resource another owner or connection, or retire it, from a time on."""
    yield from keyed(pb.ChangeResourceRequest, key, feeder_id=feeder_id, change=change)


def list_resource_changes(feeder_id: str) -> Plan[list[ResourceChange]]:
    """Every such change on a feeder, past and to come."""
    return listed(ResourceChange, pb.ListResourceChangesRequest, "changes", feeder_id=feeder_id)


def submit_bids(
    market_id: str,
    offers: Iterable[Resource | AccessBid],
    *,
    key: str | None = None,
    in_batches: bool = False,
) -> Plan[list[BidRevision]]:
    """Submit or replace resources' bids or bids for access, all or none. Returns their receipts.

    With `in_batches` they may be more than a request holds. Each batch is then taken all or none,
    and the first that is refused ends the submission.
    """
    offers = list(offers)
    receipts: list[BidRevision] = []
    for number, batch in enumerate(_batches(offers) if in_batches else [map(bid_message, offers)]):
        own_key = f"{key}/{number}" if key and number else key
        try:
            response = yield from keyed(
                pb.SubmitBidsRequest, own_key, market_id=market_id, bids=batch
            )
        except InputError as error:
            if not receipts:
                raise
            source = f"the first {len(receipts)} bids are in; of those that follow"
            raise InputError(error.problems, source) from None
        receipts += receipts_in(response)
    return receipts


def check_distinct(offers: Iterable[Resource | AccessBid]) -> None:
    """The service sees one batch at a time, so it would let a later bid replace its twin."""
    ids = Counter(
        access_bid_id(one.participant, one.bus, one.direction, one.phases, one.connection)
        if isinstance(one, AccessBid)
        else one.id
        for one in offers
    )
    if twice := [bid_id for bid_id, count in ids.items() if count > 1]:
        raise InputError(Problem(name, "is bid twice; put its blocks in one bid") for name in twice)


def bid_message(offer: Resource | AccessBid) -> Message:
    return request(pb.Bid, **{"access" if isinstance(offer, AccessBid) else "resource": offer})


def _batches(offers: Sequence[Resource | AccessBid]) -> Iterator[list[Message]]:
    check_distinct(offers)
    batch: list[Message] = []
    size = 0
    for bid in map(bid_message, offers):
        if batch and (len(batch) == _BATCH_BIDS or size + bid.ByteSize() > _BATCH_BYTES):
            yield batch
            batch, size = [], 0
        batch.append(bid)
        size += bid.ByteSize()
    yield batch


def withdraw_bids(market_id: str, *bid_ids: str, key: str | None = None) -> Plan[list[BidRevision]]:
    """Withdraw bids, all or none, by their resource's id or as `participant/bus/direction`."""
    response = yield from keyed(pb.WithdrawBidsRequest, key, market_id=market_id, bid_ids=bid_ids)
    return receipts_in(response)


def list_bids(
    market_id: str, participant: str = "", *, history: bool = False
) -> Plan[list[BidRevision]]:
    """The bids in the book in the order of their first submission, or every revision."""
    fields = {"market_id": market_id, "participant": participant, "history": history}
    return listed(BidRevision, pb.ListBidsRequest, "revisions", **fields)


def list_missing_bids(market_id: str, participant: str = "") -> Plan[list[MissingBid]]:
    """The resources that have no bid in a day-ahead market, or only a default one."""
    fields = {"market_id": market_id, "participant": participant}
    return listed(MissingBid, pb.ListMissingBidsRequest, "missing", **fields)


def put_standing_bids(
    feeder_id: str, offers: Iterable[Resource], *, key: str | None = None
) -> Plan[list[BidRevision]]:
    """Store bids that hold for every day, all or none. A list covers 24 hours by the clock."""
    bids = map(bid_message, offers)
    response = yield from keyed(pb.PutStandingBidsRequest, key, feeder_id=feeder_id, bids=bids)
    return receipts_in(response)


def withdraw_standing_bids(
    feeder_id: str, *bid_ids: str, key: str | None = None
) -> Plan[list[BidRevision]]:
    """Withdraw resources' standing bids, all or none."""
    fields = {"feeder_id": feeder_id, "bid_ids": bid_ids}
    return receipts_in((yield from keyed(pb.PutStandingBidsRequest, key, **fields)))


def list_standing_bids(feeder_id: str, participant: str = "") -> Plan[list[BidRevision]]:
    """The standing bids on a feeder, or one participant's."""
    fields = {"feeder_id": feeder_id, "participant": participant}
    return listed(BidRevision, pb.ListStandingBidsRequest, "revisions", **fields)


def receipts_in(response: Any) -> list[BidRevision]:
    return [from_message(BidRevision, receipt) for receipt in response.revisions]
