"""The shed and spill costs that the operator sets on a resource, which outlast its owner's bids."""

from collections.abc import Iterable, Iterator
from typing import Any

import sqlalchemy as sa

from feedermarket.api.v1 import bids_pb2 as pb
from feedermarket.api.v1.common_pb2 import Series
from feedermarket.api.v1.dayahead_pb2 import Resource
from feedermarket.core.errors import Problem
from feedermarket.dayahead.resources import KINDS, OPERATORS_COSTS
from feedermarket_services.access import Caller
from feedermarket_services.bids.checks import Submission
from feedermarket_services.bids.tables import last_revisions

_KINDS_WITH_COSTS = [
    k for k, record in KINDS.items() if record.model_fields.keys() & OPERATORS_COSTS
]
_LAST_BIDS = last_revisions("bid_id", "body", with_withdrawals=False)


def cost_problems(new: Submission, caller: Caller, last: Resource | None) -> Iterator[Problem]:
    """An owner may repeat the operator's costs, as it does when it submits what it has listed."""
    if not caller.is_trusted:
        repeatable = last if last and caller.may_act_for(last.participant) else Resource()
        for name, cost in _costs_in(new.bid.resource):
            if cost != getattr(repeatable, name):
                yield Problem(f"{new.where}.resource.{name}", "only the operator may set it")


def _costs_in(resource: Any) -> list[tuple[str, Series]]:
    return [(name, getattr(resource, name)) for name in OPERATORS_COSTS if resource.HasField(name)]


class OperatorsCosts:
    """Each bid hands them on to the next, past any withdrawal, until the operator bids again."""

    def __init__(self, connection: sa.Connection, market_id: str, coming: Iterable[pb.Bid]) -> None:
        ids = {bid.resource.id for bid in coming if bid.resource.kind in _KINDS_WITH_COSTS}
        self._last = {
            row.bid_id: pb.BidRevision.FromString(row.body).bid.resource
            for row in _LAST_BIDS.rows(connection, ids, market_id=market_id)
        }

    def problems(self, new: Submission, caller: Caller) -> Iterator[Problem]:
        return cost_problems(new, caller, self._last.get(new.id))

    def hand_on(self, revision: pb.BidRevision) -> None:
        """Write them into a participant's new revision, or take note of the operator's."""
        resource = revision.bid.resource
        if resource.kind not in _KINDS_WITH_COSTS:
            return
        if revision.by_participant and (last := self._last.get(resource.id)):
            for name, cost in _costs_in(last):
                getattr(resource, name).CopyFrom(cost)
        self._last[resource.id] = resource
