"""Keeps a book to the stores and ramps that one clearing can hold.

The one too many is refused when it comes, so that the day does not fail after its gate.
"""

from collections.abc import Iterable, Iterator, Sequence

import sqlalchemy as sa

from feedermarket.api.records import MarketTerms
from feedermarket.api.v1 import bids_pb2 as pb
from feedermarket.core.errors import Problem
from feedermarket.dayahead.case import MAX_LINKED_PERIODS
from feedermarket.dayahead.resources import is_linked
from feedermarket_services.bids.checks import Submission
from feedermarket_services.bids.tables import is_current, revisions


class LinkedRoom:
    def __init__(
        self, connection: sa.Connection, terms: MarketTerms, coming: Iterable[Submission]
    ) -> None:
        self._periods = terms.horizon.periods
        self._most = MAX_LINKED_PERIODS // self._periods
        self._ids: set[str] = set()
        if linked := sum(new.links_periods for new in coming):
            self._load(connection, terms.id, linked)

    def _load(self, connection: sa.Connection, market_id: str, coming: int) -> None:
        is_here = revisions.c.market_id == market_id
        ever_bid = sa.select(sa.func.count()).where(is_here, revisions.c.revision == 1)
        # Most books are too small to fill it, and then no bid need be read.
        if coming + connection.execute(ever_bid).scalar_one() > self._most:
            for body in connection.scalars(sa.select(revisions.c.body).where(is_here, is_current)):
                own = pb.BidRevision.FromString(body)
                fields = {field.name: value for field, value in own.bid.resource.ListFields()}
                self.note(own.bid_id, links_periods=is_linked(fields))

    def problems(self, submissions: Sequence[Submission]) -> Iterator[Problem]:
        added = {new.id for new in submissions if new.links_periods}
        kept = self._ids.difference(new.id for new in submissions) if added else ()
        if len(kept) + len(added) > self._most:
            # Without the count, which would tell of others' bids.
            fault = (
                f"would take the market past {self._most:,} stores and ramped resources, "
                f"the most that can be cleared over {self._periods} periods"
            )
            yield Problem("bids", fault)

    def note(self, bid_id: str, *, links_periods: bool) -> None:
        (self._ids.add if links_periods else self._ids.discard)(bid_id)
