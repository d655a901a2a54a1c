"""Reads a batch of bids, and those of one shape as if they were one.

Most of the work of checking a bid does not grow with its periods. And unless a resource links its
periods, each rule holds period by period. So bids of one shape are laid end to end, and put through
the usual checks once. If those find anything, each is read alone, which gives the messages.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from feedermarket.api.convert import plain_data
from feedermarket.api.records import MarketTerms
from feedermarket.api.v1 import bids_pb2 as pb
from feedermarket.api.v1.common_pb2 import Series
from feedermarket.api.v1.dayahead_pb2 import Resource
from feedermarket.core.errors import InputError
from feedermarket.core.schema import Id, Model, Number
from feedermarket.dayahead.resources import is_linked
from feedermarket_services.bids.checks import Submission
from feedermarket_services.bids.kinds import KINDS
from feedermarket_services.carrying import copy_of, series_in

# These bound the work that is done ahead of the bid that is asked for, and may be wasted.
_MOST_BIDS, _MOST_BLOCKS = 128, 10
# With more in a bid, its figures are most of the work, and writing out its constants adds to that.
_MOST_FIGURES = 600


class _Own(Model):
    """The fields in which bids of one shape may differ. No rule ties them to another."""

    id: set[Id] = set()
    participant: set[Id] = set()
    bus: set[Id] = set()
    q_ratio: set[Number] = set()


_RESOURCES_OWN = tuple(_Own.model_fields)


class _Shape(NamedTuple):
    # A bid without its own fields or its figures.
    frame: bytes
    # 1 if all its figures are constants.
    periods: int


class _Member(NamedTuple):
    position: int
    bid: pb.Bid
    # Each series, by period and serialized. Joining such bytes joins the lists.
    figures: list[bytes]


def read_batch(bids: Sequence[pb.Bid], terms: MarketTerms) -> Iterator[Submission]:
    """What the market's `read_submission` gives for each."""
    read_alone = KINDS[terms.kind].read_submission
    for first in range(0, len(bids), _MOST_BIDS):
        some = dict(enumerate(bids[first : first + _MOST_BIDS], first))
        sound = dict(_sound_among(some, terms)) if len(some) > 1 else {}
        for position, bid in some.items():
            yield sound.get(position) or read_alone(position, bid, terms)


def _sound_among(bids: dict[int, pb.Bid], terms: MarketTerms) -> Iterator[tuple[int, Submission]]:
    groups = defaultdict[_Shape, list[_Member]](list)
    for position, bid in bids.items():
        if parts := _taken_apart(bid, terms.horizon.periods):
            groups[parts[0]].append(_Member(position, bid, parts[1]))
    outline = KINDS[terms.kind].outline
    for shape, members in groups.items():
        if len(members) > 1 and (size_mw := _sizes_if_sound(members, shape.periods, terms)):
            for number, (position, bid, _) in enumerate(members):
                own_mw = size_mw[number * shape.periods : (number + 1) * shape.periods]
                yield position, outline(position, bid)._replace(size_mw=own_mw)


def _taken_apart(bid: pb.Bid, periods: int) -> tuple[_Shape, list[bytes]] | None:
    """None for a bid that is large, or has a series that is neither a constant nor a full list."""
    offer = _offer_in(frame := copy_of(bid))
    if len(offer.blocks) > _MOST_BLOCKS:
        return None
    every = [series for _, series in series_in(offer)]
    width, figures = periods if any(series.by_period for series in every) else 1, []
    if width * len(every) > _MOST_FIGURES:
        return None
    for series in every:
        if series.HasField("constant"):
            if series.by_period:
                return None
            figures.append(Series(by_period=[series.constant] * width).SerializeToString())
        elif len(series.by_period) == periods:
            figures.append(series.SerializeToString())
        else:
            return None
        series.Clear()
    for name in _own_fields(offer):
        offer.ClearField(name)
    return _Shape(frame.SerializeToString(), width), figures


def _sizes_if_sound(members: list[_Member], periods: int, terms: MarketTerms) -> Sequence[float]:
    """The bids' sizes end to end, or nothing unless every one is known to have no fault."""
    offers = [_offer_in(member.bid) for member in members]
    if is_linked(plain_data(offers[0])):
        return ()
    names = _own_fields(offers[0])
    try:
        _Own.parse({name: {getattr(offer, name) for offer in offers} for name in names})
    except InputError:
        return ()
    joined, total = copy_of(members[0].bid), len(members) * periods
    for index, (_, series) in enumerate(series_in(joined)):
        series.ParseFromString(b"".join(member.figures[index] for member in members))
    longer: dict[str, Any] = {terms.kind: terms.horizon.model_copy(update={"periods": total})}
    read = KINDS[terms.kind].read_submission(0, joined, terms.model_copy(update=longer))
    return () if read.problems or len(read.size_mw) != total else read.size_mw


def _offer_in(bid: pb.Bid) -> Any:
    return bid.access if bid.HasField("access") else bid.resource


def _own_fields(offer: Any) -> Sequence[str]:
    return _RESOURCES_OWN if isinstance(offer, Resource) else ("participant", "bus")
