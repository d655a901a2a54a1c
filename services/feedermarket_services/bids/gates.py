"""Opening and closing a book.

A market opens whole or not at all. Its book is first made provisional, and takes no bid until the
clearing service is known to have recorded the market.
"""

from typing import Any

import sqlalchemy as sa

from feedermarket.api.convert import to_message
from feedermarket.api.records import MarketTerms
from feedermarket.api.status import ConflictError
from feedermarket.api.v1 import bids_pb2 as pb
from feedermarket.api.v1 import market_pb2
from feedermarket_services.bids import book as changes
from feedermarket_services.bids import standing
from feedermarket_services.bids.checks import Book
from feedermarket_services.bids.kinds import KINDS
from feedermarket_services.bids.tables import books, is_latest, revisions
from feedermarket_services.buses import Buses
from feedermarket_services.database import now
from feedermarket_services.spans import span_values
from feedermarket_services.versions import upsert


def find(connection: sa.Connection, market_id: str, *, lock: bool = False) -> Any:
    query = books.select().filter_by(market_id=market_id)
    return connection.execute(query.with_for_update() if lock else query).first()


def prepare(connection: sa.Connection, terms: MarketTerms, buses: Buses) -> None:
    """Make a provisional book, in place of any that a failed try left."""
    standing.take_turns(connection, terms.feeder_id)
    known = find(connection, terms.id, lock=True)
    if known and known.state != "provisional":
        if Book.of(known).terms != terms:
            raise ConflictError(f"market {terms.id!r} already has a book, on other terms")
        return
    values: dict[str, Any] = {
        "terms": to_message(market_pb2.MarketTerms, terms).SerializeToString(),
        "buses": sorted(buses.ids),
        "wiring": buses.wiring,
        "feeder_id": terms.feeder_id,
        "state": "provisional",
    }
    upsert(connection, books, {"market_id": terms.id}, values | span_values(terms.horizon))


def confirm(connection: sa.Connection, market_id: str) -> Any:
    """Open a provisional book, with the bids that it starts with. Returns its row."""
    row = find(connection, market_id, lock=True)
    if row.state != "provisional":
        return row
    _update(connection, market_id, state=None)
    book = Book.of(row)
    if earlier := book.terms.supersedes:
        close(connection, earlier, cancelled=True)
        _take_over(connection, book, earlier)
    if book.terms.standing_bids:
        standing.enter(connection, book)
        if earlier:
            _repeat_withdrawals(connection, book, earlier)
    return row


def _take_over(connection: sa.Connection, book: Book, earlier: str) -> None:
    """Enter those of another book's bids that this one accepts."""
    query, order = changes.listing(pb.ListBidsRequest(market_id=earlier))
    read_submission = KINDS[book.terms.kind].read_submission
    wanted = []
    for own in map(pb.BidRevision.FromString, connection.scalars(query.order_by(order))):
        if not (own.source and book.terms.standing_bids):
            new = read_submission(0, own.bid, book.terms)
            wanted.append(
                changes.Change(standing.caller_of(own), submissions=[new], past_gate=True)
            )
    changes.apply(connection, book, wanted)


def _repeat_withdrawals(connection: sa.Connection, book: Book, earlier: str) -> None:
    """A standing or default bid must not bring back what was taken out of the earlier book."""
    query = sa.select(revisions.c.body).filter_by(market_id=earlier, withdrawn=True)
    bodies = connection.scalars(query.where(is_latest).order_by(revisions.c.position))
    wanted = [
        changes.Change(
            standing.caller_of(own),
            withdrawals=[own.bid_id],
            past_gate=True,
            reason=own.reason or None,
        )
        for own in map(pb.BidRevision.FromString, bodies)
        if not own.source
    ]
    changes.apply(connection, book, wanted)


def close(connection: sa.Connection, market_id: str, *, cancelled: bool = False) -> int:
    """Returns how often the book has been amended."""
    values = {"close_time": sa.func.coalesce(books.c.close_time, now())}
    return _update(connection, market_id, **values, **({"state": "cancelled"} if cancelled else {}))


def reopen(connection: sa.Connection, market_id: str, until: str) -> None:
    values = {"close_time": None, "gate_close_time": until, "amendments": books.c.amendments + 1}
    _update(connection, market_id, **values)


def _update(connection: sa.Connection, market_id: str, **values: object) -> int:
    update = books.update().filter_by(market_id=market_id).values(values)
    if (amendments := connection.scalar(update.returning(books.c.amendments))) is None:
        raise changes.no_such_market(market_id)
    return int(amendments)
