"""Keeps a book to the stores and ramps that one clearing can hold.

The one too many is refused when it comes, so that the day does not fail after its gate.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import sqlalchemy as sa

from feedermarket.api.records import MarketTerms
from feedermarket.api.v1 import bids_pb2 as pb
from feedermarket.core.errors import Problem
from feedermarket.dayahead.case import MAX_LINKED_PERIODS
from feedermarket.dayahead.resources import is_linked
from feedermarket_services.bids.checks import Submission
from feedermarket_services.bids.tables import revisions


def links_periods(bid: pb.Bid) -> bool:
    return is_linked({field.name: value for field, value in bid.resource.ListFields()})


class LinkedRoom:
    def __init__(
        self,
        connection: sa.Connection,
        terms: MarketTerms,
        current: sa.Select[Any],
        coming: Iterable[Submission],
    ) -> None:
        self._periods = terms.horizon.periods
        self._most = MAX_LINKED_PERIODS // self._periods
        self._ids: set[str] = set()
        linked = sum(links_periods(new.bid) for new in coming)
        ever_bid = sa.select(sa.func.count()).where(
            revisions.c.market_id == terms.id, revisions.c.revision == 1
        )
        # Most books are too small to fill it, and then no bid need be read.
        if linked and linked + connection.execute(ever_bid).scalar_one() > self._most:
            for body in connection.scalars(current):
                self.note(pb.BidRevision.FromString(body))

    def problems(self, submissions: Sequence[Submission]) -> Iterator[Problem]:
        added = {new.id for new in submissions if links_periods(new.bid)}
        kept = self._ids.difference(new.id for new in submissions) if added else ()
        if len(kept) + len(added) > self._most:
            # Without the count, which would tell of others' bids.
            fault = (
                f"would take the market past {self._most:,} stores and ramped resources, "
                f"the most that can be cleared over {self._periods} periods"
            )
            yield Problem("bids", fault)

    def note(self, revision: pb.BidRevision) -> None:
        (self._ids.add if links_periods(revision.bid) else self._ids.discard)(revision.bid_id)
