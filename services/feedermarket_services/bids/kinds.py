"""All that a book needs to know of its kind of market."""

from collections.abc import Sequence
from typing import Protocol

import sqlalchemy as sa

from feedermarket.api.records import MarketTerms
from feedermarket.api.terms import MarketKind
from feedermarket.api.v1.bids_pb2 import Bid
from feedermarket_services.bids import auction, dayahead
from feedermarket_services.bids.checks import Book, RegistryCheck, Submission


class Kind(Protocol):
    def outline(self, index: int, bid: Bid, /) -> Submission:
        """A bid's id and its owner, with nothing checked."""

    def read_submission(self, index: int, bid: Bid, terms: MarketTerms, /) -> Submission:
        """The same, with the faults that can be found without the database."""

    def registry_check(
        self, connection: sa.Connection, book: Book, submissions: Sequence[Submission], /
    ) -> RegistryCheck:
        """Look up at once all that some submissions are checked against."""


KINDS: dict[MarketKind, Kind] = {"day_ahead": dayahead, "auction": auction}
