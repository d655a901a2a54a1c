"""What makes a bid acceptable in any kind of market.

The market's own checks read the message, not the record, so that a malformed field hides no other.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from feedermarket.api.convert import from_message
from feedermarket.api.records import Bid, MarketTerms
from feedermarket.api.v1 import bids_pb2 as pb
from feedermarket.api.v1.common_pb2 import Series
from feedermarket.core.errors import InputError, Problem
from feedermarket_services.access import Caller
from feedermarket_services.buses import Buses

Figures = float | list[float]


@dataclass(frozen=True)
class Book:
    """What never changes about a market's book."""

    terms: MarketTerms
    buses: Buses


@dataclass(frozen=True)
class Submission:
    """A bid with the faults that can be found without the database."""

    where: str
    id: str
    participant: str
    bid: pb.Bid
    problems: Sequence[Problem]
    # A resource's size in each period; empty if it is too malformed to have one.
    size_mw: Sequence[float] = ()


# Finds a submission's faults against what is registered.
RegistryCheck = Callable[[Submission, Caller], Iterator[Problem]]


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


def record_problems(where: str, bid: pb.Bid) -> list[Problem]:
    """The faults that the library would find in the same bid in a file."""
    try:
        from_message(Bid, bid)
    except InputError as error:
        return [Problem(f"{where}.{p.where}".rstrip("."), p.message) for p in error.problems]
    return []


def figures_in(message: Any, path: str = "") -> Iterator[tuple[str, Figures]]:
    """Every figure that a bid gives, however deep, so that no new field goes unchecked."""
    for field, value in message.ListFields():
        if isinstance(value, Series):
            is_constant = value.HasField("constant")
            yield path + field.name, value.constant if is_constant else value.by_period[:]
        elif field.message_type and field.is_repeated:
            for index, item in enumerate(value):
                yield from figures_in(item, f"{path}{field.name}[{index}].")
        elif field.message_type:
            yield from figures_in(value, f"{path}{field.name}.")


def length_faults(values: Figures, terms: MarketTerms) -> Iterator[str]:
    if isinstance(values, list) and len(values) != terms.horizon.periods:
        yield f"has {len(values)} values for {terms.horizon.periods} periods"


def price_faults(prices: Iterable[float], terms: MarketTerms) -> Iterator[str]:
    floor, cap = terms.price_floor, terms.price_cap
    if floor is None and cap is None:
        return
    prices = list(filter(math.isfinite, prices))
    if floor is not None and (lowest := min(prices, default=floor)) < floor:
        yield f"{lowest} is below the floor, {floor}"
    if cap is not None and (highest := max(prices, default=cap)) > cap:
        yield f"{highest} is above the cap, {cap}"
