"""What makes a bid acceptable in any kind of market.

The market's own checks read the message, not the record, so that a malformed field hides no other.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from google.protobuf.message import Message

from feedermarket.api.convert import from_message
from feedermarket.api.records import Bid, MarketTerms
from feedermarket.api.v1 import bids_pb2 as pb
from feedermarket.api.v1 import market_pb2
from feedermarket.core.errors import InputError, Problem
from feedermarket_services.access import Caller
from feedermarket_services.buses import Buses
from feedermarket_services.carrying import series_in
from feedermarket_services.limits import check_batch

# Leaves room in a page for the largest bid.
MAX_BID_BYTES = 3_500_000
# About half a second's reading, which the largest batch of small bids stays within.
_QUICK_WEIGHT, _BYTES_PER_BLOCK = 6000, 250

Figures = float | Sequence[float]


@dataclass(frozen=True)
class Book:
    """What never changes about a market's book."""

    terms: MarketTerms
    buses: Buses

    @classmethod
    def of(cls, row: Any) -> "Book":
        terms = from_message(MarketTerms, market_pb2.MarketTerms.FromString(row.terms))
        return cls(terms, Buses(frozenset(row.buses), row.wiring or {}))


class Submission(NamedTuple):
    """A bid with the faults that can be found without the database."""

    where: str
    id: str
    participant: str
    bid: pb.Bid
    problems: Sequence[Problem] = ()
    # Its size in each period; empty if it is too malformed to have one.
    size_mw: Sequence[float] = ()
    # Whether it is a store or has a ramp.
    links_periods: bool = False


# Finds a submission's faults against what is registered.
RegistryCheck = Callable[[Submission, Caller], Iterator[Problem]]


def is_heavy(bids: Iterable[pb.Bid]) -> bool:
    return sum(map(_weight, bids)) > _QUICK_WEIGHT


def _weight(bid: pb.Bid) -> int:
    """The work of reading it, in blocks."""
    return (
        1 + len(bid.resource.blocks) + len(bid.access.blocks) + bid.ByteSize() // _BYTES_PER_BLOCK
    )


def check_sizes(bids: Sequence[pb.Bid]) -> None:
    check_batch("bids", bids)
    if any(bid.ByteSize() > MAX_BID_BYTES for bid in bids):
        raise InputError([Problem("bids", f"a bid may take at most {MAX_BID_BYTES} bytes")])


def read_all(bids: Sequence[pb.Bid], reading: Iterator[Submission]) -> list[Submission]:
    """A batch's bids. A heavy one that has faults is refused without reading it to its end."""
    submissions, problems, weight = [], list[Problem](), 0
    for index, bid in enumerate(bids):
        if problems and weight > _QUICK_WEIGHT:
            rest = Problem("bids", f"those from bids[{index}] on were not checked")
            raise InputError([*problems, rest])
        submissions.append(next(reading))
        problems += submissions[-1].problems
        weight += _weight(bid)
    return submissions


def unreadable(where: str, bid: pb.Bid, field: str, most_blocks: int) -> list[Problem]:
    """Why a bid is not worth checking further: it is of another kind, or too large."""
    if not bid.HasField(field):  # type: ignore[arg-type]
        other = bid.WhichOneof("kind")
        fault = "is required" + (f" in this kind of market, not {other}" if other else "")
        return [Problem(f"{where}.{field}", fault)]
    if (blocks := len(getattr(bid, field).blocks)) > most_blocks:
        fault = f"may have at most {most_blocks} blocks, not {blocks}"
        return [Problem(f"{where}.{field}.blocks", fault)]
    return []


def record_problems(where: str, data: object) -> list[Problem]:
    """The faults that the library would find in a bid's plain data, were it in a file."""
    try:
        Bid.parse(data)
    except InputError as error:
        return [Problem(f"{where}.{p.where}".rstrip("."), p.message) for p in error.problems]
    return []


def figures_in(message: Message) -> Iterator[tuple[str, Figures]]:
    """Every figure that a bid gives, however deep, so that no new field goes unchecked."""
    for path, series in series_in(message):
        yield path, series.constant if series.HasField("constant") else series.by_period


def length_faults(values: Figures, terms: MarketTerms) -> Iterator[str]:
    if not isinstance(values, float) and len(values) != terms.horizon.periods:
        yield f"has {len(values)} values for {terms.horizon.periods} periods"


def limits_prices(terms: MarketTerms) -> bool:
    return terms.price_floor is not None or terms.price_cap is not None


def price_faults(prices: Iterable[float], terms: MarketTerms) -> Iterator[str]:
    floor, cap = terms.price_floor, terms.price_cap
    if not limits_prices(terms):
        return
    prices = list(filter(math.isfinite, prices))
    if floor is not None and (lowest := min(prices, default=floor)) < floor:
        yield f"{lowest} is below the floor, {floor}"
    if cap is not None and (highest := max(prices, default=cap)) > cap:
        yield f"{highest} is above the cap, {cap}"
