"""Standing bids, which hold for every day, and default bids for the loads that have none.

Both are entered in a book as revisions, so that the book alone says what is bid. They never
replace what a resource's owner or the operator did in that market.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, cast

import sqlalchemy as sa

from feedermarket.api.calendar import DAY_MINUTES, plain_day
from feedermarket.api.records import MarketTerms
from feedermarket.api.terms import DayAheadTerms
from feedermarket.api.v1 import bids_pb2 as pb
from feedermarket.api.v1.dayahead_pb2 import Resource
from feedermarket.core.errors import FeedermarketError, InputError, Problem
from feedermarket.core.horizon import MIN_PERIOD_MINUTES, Horizon
from feedermarket.core.schema import MAX_REASON_LENGTH
from feedermarket_services import clock
from feedermarket_services.access import SERVICE, Caller
from feedermarket_services.bids import book as changes
from feedermarket_services.bids import dayahead, registry
from feedermarket_services.bids.checks import Book, Submission
from feedermarket_services.bids.costs import cost_problems
from feedermarket_services.bids.tables import books, resources, standing_bids
from feedermarket_services.buses import Buses
from feedermarket_services.carrying import as_registered, by_the_clock, series_in
from feedermarket_services.database import Lookup, hold, now
from feedermarket_services.versions import upsert

# How many earlier books are searched for a load's last bid.
_BOOKS_BACK = 14


def read(index: int, bid: pb.Bid) -> Submission:
    """A standing bid, with the faults that it would have on any day."""
    return dayahead.read_submission(index, bid, _any_day("", _day_of(bid)))


def _any_day(feeder_id: str, day: Horizon | None = None) -> MarketTerms:
    return MarketTerms.model_construct(
        id="", feeder_id=feeder_id, day_ahead=cast(DayAheadTerms, day)
    )


def _day_of(bid: pb.Bid) -> Horizon:
    """The day that a standing bid's lists cover. If they can cover none, it has 24 hours."""
    steps = max((len(series.by_period) for _, series in series_in(bid)), default=0)
    if not steps or DAY_MINUTES % steps or MIN_PERIOD_MINUTES * steps > DAY_MINUTES:
        steps = 24
    return plain_day(DAY_MINUTES // steps)


def take_turns(connection: sa.Connection, feeder_id: str) -> None:
    """So that no two standing bids get one revision, and none is missed by a book being made."""
    hold(connection, standing_bids.name, feeder_id)


def put(
    connection: sa.Connection,
    feeder_id: str,
    submissions: Sequence[Submission],
    withdrawals: Sequence[str],
    buses: Buses,
    caller: Caller,
) -> list[pb.BidRevision]:
    """Store and withdraw standing bids, unless a market that is open would refuse one."""
    take_turns(connection, feeder_id)
    named = set(withdrawals)
    ids = {new.id for new in submissions if new.id.isprintable()} | named
    stored = _stored(connection, feeder_id, ids)
    gone = [
        own for (name, owner), own in stored.items() if name in named and caller.may_act_for(owner)
    ]
    problems = list(_problems(connection, feeder_id, submissions, buses, caller))
    unknown = named.difference(own.bid_id for own in gone)
    for index, name in enumerate(withdrawals):
        if name in unknown:
            problems.append(Problem(f"bid_ids[{index}]", f"{name!r} has no standing bid"))
    if problems:
        raise InputError(problems)

    def receipt(name: str, owner: str, bid: pb.Bid | None) -> pb.BidRevision:
        revision = pb.BidRevision(
            bid_id=name,
            revision=stored.get((name, owner), pb.BidRevision()).revision + 1,
            participant=owner,
            withdrawn=bid is None,
            create_time=now(),
            created_by=caller.account,
            by_participant=not caller.is_trusted,
            source="standing",
        )
        key = {"feeder_id": feeder_id, "id": name, "participant": owner}
        if bid is None:
            connection.execute(standing_bids.delete().filter_by(**key))
        else:
            body = revision.SerializeToString() + pb.BidRevision(bid=bid).SerializeToString()
            upsert(connection, standing_bids, key, {"body": body})
        return revision

    receipts = [receipt(new.id, new.participant, new.bid) for new in submissions]
    receipts += (receipt(own.bid_id, own.participant, None) for own in gone)
    faults = follow(connection, feeder_id, ids)
    if refused := [Problem(new.where, faults[new.id]) for new in submissions if new.id in faults]:
        raise InputError(refused)
    return receipts


def _problems(
    connection: sa.Connection,
    feeder_id: str,
    submissions: Sequence[Submission],
    buses: Buses,
    caller: Caller,
) -> Iterator[Problem]:
    ids = [new.id for new in submissions if new.id.isprintable()]
    lives, time = registry.lives_of(connection, feeder_id, ids), clock.now()
    book = Book(_any_day(feeder_id), buses)
    seen = set()
    for new in submissions:
        yield from new.problems
        yield from cost_problems(new, caller, None)
        registered = None
        if life := lives.get(new.id):
            to_come = (stage for since, stage in life.stages() if since > clock.stamp(time))
            stages = [stage for stage in (life.at(time), *to_come) if stage]
            owned = [stage for stage in stages if stage.participant == new.participant]
            fitting = [stage for stage in owned if stage.bus == new.bid.resource.bus]
            registered = next(iter(fitting or owned or stages), None)
        yield from dayahead.registration_problems(new, registered, book, caller)
        if new.id in seen:
            yield Problem(new.where, "has the id of an earlier bid")
        seen.add(new.id)


def follow(connection: sa.Connection, feeder_id: str, ids: Collection[str]) -> dict[str, str]:
    """Enter some resources' bids afresh in the feeder's open books. Returns any refusals."""
    unclosed = books.select().filter_by(feeder_id=feeder_id, close_time=None)
    unclosed = unclosed.where(books.c.end_time > now()).order_by(books.c.start_time)
    faults: dict[str, str] = {}
    # A provisional book is held too, so that it opens either before this change or with it.
    for row in connection.execute(unclosed.with_for_update()).all():
        book = Book.of(row)
        if book.terms.standing_bids and not (row.state or changes.closed_at(row, book.terms)):
            refused = enter(connection, book, ids)
            faults |= {
                name: f"market {row.market_id!r} refuses it: {why}" for name, why in refused.items()
            }
    return faults


def enter(
    connection: sa.Connection, book: Book, ids: Collection[str] | None = None
) -> dict[str, str]:
    """Enter the standing and default bids of some resources, or all. Returns the refusals."""
    terms = book.terms
    if ids is None:
        ids = connection.scalars(
            sa.select(resources.c.id)
            .filter_by(feeder_id=terms.feeder_id)
            .order_by(resources.c.position)
        ).all()
    registered = registry.registrations(connection, terms.feeder_id, ids, terms.horizon.start)
    latest = changes.latest_revisions(connection, terms.id, registered)
    unbid = {
        name: unit
        for name in ids
        if (unit := registered.get(name))
        if name not in latest or latest[name].source or latest[name].participant != unit.participant
    }
    entry = _Entry(connection, book, latest)
    stored = _stored(connection, terms.feeder_id, unbid)
    standing = {
        name: (bid, own)
        for name, unit in unbid.items()
        if (own := stored.get((name, unit.participant)))
        if (bid := _carried(own.bid.resource, _day_of(own.bid), unit, book))
    }
    faults = entry.add(
        {name: (bid, caller_of(own)) for name, (bid, own) in standing.items()}, "standing", {}
    )
    # A former owner's demand for this very day passes to the new one, and beats any default.
    inherited = {
        name
        for name, own in latest.items()
        if own.bid.resource.kind == "fixed_load" and not own.source
    }
    rest = {
        name: unit
        for name, unit in unbid.items()
        if (name in faults or name not in standing) and name not in inherited
    }
    defaults = _last_bids(
        connection, book, {n: u for n, u in rest.items() if u.kind == "fixed_load"}
    )
    refused = entry.add({name: (bid, SERVICE) for name, bid in defaults.items()}, "default", faults)
    entry.withdraw(
        [unit for name, unit in rest.items() if name in refused or name not in defaults], faults
    )
    return faults


def caller_of(revision: pb.BidRevision) -> Caller:
    """Whose rules a bid was made under."""
    return Caller(revision.created_by, "participant" if revision.by_participant else "operator")


class _Entry:
    """Adds the revisions that make a difference. One that stands in for a refused bid says why."""

    def __init__(
        self, connection: sa.Connection, book: Book, latest: Mapping[str, pb.BidRevision]
    ) -> None:
        self._connection, self._book, self._latest = connection, book, latest

    def add(
        self, bids: Mapping[str, tuple[Resource, Caller]], source: str, faults: Mapping[str, str]
    ) -> dict[str, str]:
        wanted = {
            name: changes.Change(
                caller,
                submissions=[dayahead.read_submission(0, pb.Bid(resource=bid), self._book.terms)],
                past_gate=True,
                reason=faults.get(name),
                source=source,
            )
            for name, (bid, caller) in bids.items()
            for own in [self._latest.get(name, pb.BidRevision())]
            if (own.bid.resource, own.source, own.reason) != (bid, source, faults.get(name, ""))
        }
        outcomes = changes.apply(self._connection, self._book, list(wanted.values()))
        return {
            name: _in_brief(outcome)
            for name, outcome in zip(wanted, outcomes, strict=True)
            if isinstance(outcome, FeedermarketError)
        }

    def withdraw(self, units: Sequence[pb.Registration], faults: Mapping[str, str]) -> None:
        wanted = [
            changes.Change(
                Caller(unit.participant, "participant"),
                withdrawals=[unit.id],
                past_gate=True,
                reason=faults.get(unit.id),
                source="standing",
            )
            for unit in units
            for own in [self._latest.get(unit.id, pb.BidRevision(withdrawn=True))]
            if (own.source and not own.withdrawn)
            or faults.get(unit.id, "") != (own.reason if own.source else "")
        ]
        changes.apply(self._connection, self._book, wanted)


def _in_brief(error: FeedermarketError) -> str:
    first = error.problems[0] if isinstance(error, InputError) else Problem("", str(error))
    field = first.where.partition(").resource.")[2]
    return str(Problem(field, first.message))[:MAX_REASON_LENGTH]


def _stored(
    connection: sa.Connection, feeder_id: str, ids: Collection[str]
) -> dict[tuple[str, str], pb.BidRevision]:
    """By resource and participant."""
    query = standing_bids.select().filter_by(feeder_id=feeder_id)
    rows = Lookup(query, standing_bids.c.id).rows(connection, ids)
    return {(row.id, row.participant): pb.BidRevision.FromString(row.body) for row in rows}


def _carried(bid: Resource, day: Horizon, unit: pb.Registration, book: Book) -> Resource | None:
    moved = as_registered(bid, unit, book.buses)
    return by_the_clock(moved, day, book.terms.horizon) if moved else None


def _last_bids(
    connection: sa.Connection, book: Book, loads: Mapping[str, pb.Registration]
) -> dict[str, Resource]:
    """Each load's bid in the latest earlier market that has one for these times of day."""
    earlier = books.select().filter_by(feeder_id=book.terms.feeder_id, state=None)
    earlier = earlier.where(books.c.start_time < clock.stamp(book.terms.horizon.start))
    rows: Sequence[Any] = (
        connection.execute(earlier.order_by(books.c.start_time.desc()).limit(_BOOKS_BACK)).all()
        if loads
        else []
    )
    found: dict[str, Resource] = {}
    for row in rows:
        if not (wanted := [name for name in loads if name not in found]):
            break
        day = Book.of(row).terms.horizon
        for name, own in changes.latest_revisions(connection, row.market_id, wanted).items():
            if own.bid.HasField("resource") and (
                bid := _carried(own.bid.resource, day, loads[name], book)
            ):
                found[name] = bid
    return {name: found[name] for name in loads if name in found}


def missing(
    connection: sa.Connection, market_id: str, units: Sequence[pb.Registration]
) -> Iterator[pb.MissingBid]:
    latest = changes.latest_revisions(connection, market_id, [unit.id for unit in units])
    for unit in units:
        own = latest.get(unit.id, pb.BidRevision(withdrawn=True))
        is_default, is_theirs = own.source == "default", own.participant == unit.participant
        # A bid that the operator excluded was not forgotten.
        was_excluded = own.withdrawn and own.reason and not own.source
        if unit.capacity_mw and not was_excluded and (own.withdrawn or is_default or not is_theirs):
            stands_in = not own.withdrawn and unit.kind == "fixed_load"
            fault = own.reason if own.source and is_theirs else ""
            yield pb.MissingBid(resource=unit, has_default=stands_in, fault=fault)
