"""What makes a bid for access acceptable. Any participant may bid at any bus."""

from collections.abc import Iterator, Sequence
from itertools import compress

import sqlalchemy as sa

from feedermarket.access.auction import MAX_STEPS, AccessBid
from feedermarket.api.auctions import access_bid_id
from feedermarket.api.convert import plain_data
from feedermarket.api.records import Bid, MarketTerms
from feedermarket.api.v1 import bids_pb2 as pb
from feedermarket.core.errors import Problem
from feedermarket_services.access import Caller
from feedermarket_services.bids import checks
from feedermarket_services.bids.checks import Book, Figures, RegistryCheck, Submission
from feedermarket_services.bids.registry import known_participants


def outline(index: int, bid: pb.Bid) -> Submission:
    offer = bid.access
    rest = offer.direction[:20], offer.phases[:20], offer.connection[:20]
    bid_id = access_bid_id(offer.participant[:201], offer.bus[:201], *rest)
    return Submission(f"bids[{index}] ({bid_id:.200})", bid_id, offer.participant, bid)


def read_submission(index: int, bid: pb.Bid, terms: MarketTerms) -> Submission:
    new, offer = outline(index, bid), bid.access
    where = new.where
    if problems := checks.unreadable(where, bid, "access", MAX_STEPS):
        return new._replace(problems=problems)
    data = plain_data(bid, Bid)
    problems = checks.record_problems(where, data)
    faults = _figure_faults(dict(checks.figures_in(offer)), terms)
    problems += (Problem(f"{where}.access.{field}", fault) for field, fault in faults)
    return new._replace(problems=problems, size_mw=AccessBid.size_mw(data["access"]).tolist())


def registry_check(
    connection: sa.Connection, book: Book, submissions: Sequence[Submission]
) -> RegistryCheck:
    named = {new.participant for new in submissions if new.participant.isprintable()}
    known = known_participants(connection, named)

    def check(new: Submission, _: Caller) -> Iterator[Problem]:
        if not new.bid.HasField("access"):
            return
        if new.participant not in known:
            yield Problem(f"{new.where}.access.participant", "is not registered")
        if new.bid.access.bus not in book.buses:
            yield Problem(f"{new.where}.access.bus", "is not a bus of this market's feeder")
        yield from book.buses.connection_problems(f"{new.where}.access", new.bid.access)

    return check


def _figure_faults(figures: dict[str, Figures], terms: MarketTerms) -> Iterator[tuple[str, str]]:
    def by_period(values: Figures) -> Sequence[float]:
        return [values] * terms.horizon.periods if isinstance(values, float) else values[:]

    for field, values in figures.items():
        yield from ((field, fault) for fault in checks.length_faults(values, terms))
        if field.endswith(".price"):
            # A period that needs fewer steps than the rest is padded with blocks of 0 MW.
            size_mw = figures.get(field.removesuffix("price") + "mw", 1.0)
            prices = compress(by_period(values), by_period(size_mw))
            yield from ((field, fault) for fault in checks.price_faults(prices, terms))
