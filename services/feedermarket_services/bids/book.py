"""Changes to a market's book.

A transaction holds the book's row, as closing the gate does, so a bid is either in the closed book
or refused. It takes all the requests that are waiting, so that they share one write to disk.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from feedermarket.api.records import MarketTerms
from feedermarket.api.status import NotFoundError, StateError
from feedermarket.api.v1 import bids_pb2 as pb
from feedermarket.core.errors import FeedermarketError, InputError, Problem
from feedermarket_services import clock
from feedermarket_services.access import Caller
from feedermarket_services.bids import tables
from feedermarket_services.bids.checks import Book, Submission
from feedermarket_services.bids.costs import OperatorsCosts
from feedermarket_services.bids.exposure import Exposures
from feedermarket_services.bids.kinds import KINDS
from feedermarket_services.bids.linked_room import LinkedRoom
from feedermarket_services.bids.tables import books, is_current, last_revisions, revisions
from feedermarket_services.database import insert_rows
from feedermarket_services.idempotency import Answers, Claim

Response = pb.SubmitBidsResponse | pb.WithdrawBidsResponse | pb.CorrectBookResponse

# That of a change which the service makes by itself.
_NO_CLAIM = Claim("", "", b"")

_GATE = (
    sa.select(*books.c["close_time", "gate_close_time"])
    .where(books.c.market_id == sa.bindparam("market_id"))
    .with_for_update()
)
_LATEST_BODIES = last_revisions("bid_id", "body")
_LATEST = last_revisions("bid_id", "revision", "participant", "withdrawn")


@dataclass(frozen=True)
class Change:
    """One request, which is applied in full or not at all."""

    caller: Caller
    claim: Claim = _NO_CLAIM
    response_type: type[Response] = pb.SubmitBidsResponse
    submissions: Sequence[Submission] = ()
    withdrawals: Sequence[str] = ()
    # The operator's corrections, and the bids that a book opens with, do not wait on the gate.
    past_gate: bool = False
    reason: str | None = None
    source: str | None = None

    @property
    def is_correction(self) -> bool:
        return self.response_type is pb.CorrectBookResponse

    @property
    def bid_ids(self) -> list[str]:
        return [*(submission.id for submission in self.submissions), *self.withdrawals]


def apply(
    connection: sa.Connection, book: Book, changes: Sequence[Change]
) -> list[Response | FeedermarketError]:
    """Each change's answer, in order. One that is refused does not affect the others."""
    draft = _Draft(connection, book, changes)
    answers = Answers(connection, tables.answers, [change.claim for change in changes])

    def answer(change: Change) -> Response | FeedermarketError:
        try:
            return answers.once(change.claim, change.response_type, lambda: draft.apply(change))
        except FeedermarketError as error:
            return error

    outcomes = [answer(change) for change in changes]
    insert_rows(connection, revisions, draft.rows)
    if draft.corrections:
        amended = books.update().filter_by(market_id=book.terms.id)
        connection.execute(amended.values(amendments=books.c.amendments + draft.corrections))
    answers.save()
    return outcomes


def closed_at(row: Any, terms: MarketTerms) -> str | None:
    """When a book's gate closed, if it has."""
    time = terms.gate_close_time
    if row.gate_close_time is not None:
        time = datetime.fromisoformat(row.gate_close_time) if row.gate_close_time else None
    return row.close_time or (time.isoformat() if time and time <= clock.now() else None)


def latest_revisions(
    connection: sa.Connection, market_id: str, ids: Collection[str]
) -> dict[str, pb.BidRevision]:
    rows = _LATEST_BODIES.rows(connection, ids, market_id=market_id)
    return {row.bid_id: pb.BidRevision.FromString(row.body) for row in rows}


def no_such_market(market_id: str) -> NotFoundError:
    return NotFoundError(f"there is no market {market_id!r}")


def listing(request: pb.ListBidsRequest) -> tuple[Any, sa.ColumnElement[Any]]:
    """The query for the bodies that a request asks for, and the column that orders them."""
    query = sa.select(revisions.c.body).where(revisions.c.market_id == request.market_id)
    if request.participant:
        query = query.where(revisions.c.participant == request.participant)
    if request.history:
        return query, revisions.c.position
    # A bid keeps its place when it is replaced, so that pages neither skip nor repeat it.
    first = revisions.alias("first_revision")
    same_bid = (first.c.market_id == revisions.c.market_id) & (first.c.bid_id == revisions.c.bid_id)
    return query.where(same_bid, first.c.revision == 1, is_current), first.c.position


class _Draft:
    """The part of a book that some changes touch, locked, and the rows that they add."""

    def __init__(self, connection: sa.Connection, book: Book, changes: Sequence[Change]) -> None:
        self._book, terms = book, book.terms
        row = connection.execute(_GATE, {"market_id": terms.id}).one()
        self._time, self._close_time = clock.now().isoformat(), closed_at(row, terms)
        # An id that is not printable is in no book, and PostgreSQL would refuse some.
        ids = {name for change in changes for name in change.bid_ids if name.isprintable()}
        submissions = [new for change in changes for new in change.submissions]
        self._registry_check = KINDS[terms.kind].registry_check(connection, book, submissions)
        self._latest: dict[str, Any] = {
            row.bid_id: row for row in _LATEST.rows(connection, ids, market_id=terms.id)
        }
        coming = (new.bid for new in submissions if new.id in self._latest)
        self._costs = OperatorsCosts(connection, terms.id, coming)
        self._room = LinkedRoom(connection, terms, submissions)
        self._exposures = Exposures(connection, terms.id, submissions)
        self.rows: list[dict[str, Any]] = []
        self.corrections = 0

    def apply(self, change: Change) -> Response:
        if self._close_time and not change.past_gate:
            market_id = self._book.terms.id
            raise StateError(f"the gate of market {market_id!r} closed at {self._close_time}")
        problems = list(self._problems(change))
        # A load that has not bid draws its power whatever its owner's credit.
        if not (problems or change.is_correction or change.source == "default"):
            problems += self._exposures.problems(change.submissions)
        if problems:
            raise InputError(problems)
        receipts = [
            *(self._add(new.id, new.participant, change, new) for new in change.submissions),
            *(self._add(old, self._owner(old, change), change) for old in change.withdrawals),
        ]
        self.corrections += change.is_correction
        return change.response_type(revisions=receipts)

    def _owner(self, bid_id: str, change: Change) -> str:
        owner: str = change.caller.account if change.source else self._latest[bid_id].participant
        return owner

    def _problems(self, change: Change) -> Iterator[Problem]:
        for submission in change.submissions:
            yield from submission.problems
            yield from self._registry_check(submission, change.caller)
            # A bid that is taken from elsewhere had its costs checked there.
            if not change.past_gate:
                yield from self._costs.problems(submission, change.caller)
        yield from self._room.problems(change.submissions)
        for index, bid_id in enumerate(() if change.source else change.withdrawals):
            # A rival's bid is refused as one that does not exist.
            bid = self._latest.get(bid_id)
            if not bid or bid.withdrawn or not change.caller.may_act_for(bid.participant):
                yield Problem(f"bid_ids[{index}]", f"{bid_id!r} is not a standing bid")
        field = "bids" if change.submissions else "bid_ids"
        first: dict[str, int] = {}
        for index, bid_id in enumerate(change.bid_ids):
            if first.setdefault(bid_id, index) != index:
                yield Problem(f"{field}[{index}]", f"has the id of {field}[{first[bid_id]}]")

    def _add(
        self, bid_id: str, participant: str, change: Change, new: Submission | None = None
    ) -> pb.BidRevision:
        previous, caller = self._latest.get(bid_id), change.caller
        columns: dict[str, Any] = {
            "bid_id": bid_id,
            "revision": previous.revision + 1 if previous else 1,
            "participant": participant,
            "withdrawn": new is None,
        }
        receipt = pb.BidRevision(
            **columns,
            create_time=self._time,
            created_by=caller.account,
            by_participant=not caller.is_trusted,
            reason=change.reason,
            source=change.source,
        )
        whole = pb.BidRevision(bid=new.bid if new else None)
        whole.MergeFrom(receipt)
        self._costs.hand_on(whole)
        self._room.note(bid_id, links_periods=bool(new and new.links_periods))
        self._exposures.note(whole)
        self.rows.append(
            columns | {"market_id": self._book.terms.id, "body": whole.SerializeToString()}
        )
        self._latest[bid_id] = receipt
        return receipt
