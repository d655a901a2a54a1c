"""A run's outcome as parts that each fit in a message, whatever the size of the market."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple, TypeVar

from google.protobuf.message import Message

from feedermarket.access.metering import Breach
from feedermarket.access.results import AuctionPeriod, AuctionResult
from feedermarket.api.auctions import AccessSettlement
from feedermarket.api.convert import R, from_message, to_message
from feedermarket.api.terms import MarketKind
from feedermarket.api.v1.results_pb2 import OutcomePart
from feedermarket.core.errors import InputError
from feedermarket.core.money import Statement
from feedermarket.core.schema import Model
from feedermarket.dayahead.results import DayResult, PeriodResult, SettledPeriod, Settlement

Outcome = DayResult | Settlement | AuctionResult | AccessSettlement
Kind = TypeVar("Kind", bound=Outcome)

# About 0.5 MiB with ordinary ids, and under 4 MiB with the longest.
LINES_PER_PART = 4000
# Of each list in a summary that grows with the resources. Under 4 MiB likewise.
NAMES_PER_PART = 2000


class _Layout(NamedTuple):
    market: MarketKind
    # The fields of `OutcomePart` that hold the summary, and the items of the outcome's long list.
    summary_field: str
    item_field: str
    item_type: type[Model]
    long_list: str = "periods"
    # The summary's lists that may name every resource, and so continue in further summaries.
    continued: tuple[str, ...] = ()


_LAYOUTS: dict[type[Any], _Layout] = {
    DayResult: _Layout("day_ahead", "day_result", "period_result", PeriodResult),
    Settlement: _Layout(
        "day_ahead",
        "settlement",
        "settled_period",
        SettledPeriod,
        continued=("warnings", "unmetered"),
    ),
    AuctionResult: _Layout("auction", "auction_result", "auction_period", AuctionPeriod),
    AccessSettlement: _Layout("auction", "access_settlement", "breaches", Breach, "breaches"),
}


def split(outcome: Outcome) -> Iterator[OutcomePart]:
    """The summary, each period or batch of breaches, then each statement in one or more parts."""
    layout = _LAYOUTS[type(outcome)]
    summary = outcome.model_copy(update={layout.long_list: (), "statements": ()})
    lists = {name: getattr(outcome, name) for name in layout.continued}
    for span in _spans(max([1, *map(len, lists.values())]), NAMES_PER_PART):
        rest = {} if span.start else vars(summary)
        fields = rest | {name: texts[span] for name, texts in lists.items()}
        yield to_message(OutcomePart, {layout.summary_field: fields})
    items = getattr(outcome, layout.long_list)
    if layout.item_type is Breach:
        items = [{"breaches": items[span]} for span in _spans(len(items), LINES_PER_PART)]
    for item in items:
        yield to_message(OutcomePart, {layout.item_field: item})
    for statement in outcome.statements:
        for span in _spans(max(len(statement.lines), len(statement.notes), 1), LINES_PER_PART):
            piece = {"lines": statement.lines[span], "notes": statement.notes[span]}
            yield to_message(OutcomePart, statement=statement.model_copy(update=piece))


def _spans(count: int, size: int) -> list[slice]:
    return [slice(first, first + size) for first in range(0, count, size)]


def type_of(summary: OutcomePart) -> type[Outcome]:
    """The type of the outcome that begins with this part."""
    for kind, layout in _LAYOUTS.items():
        if summary.WhichOneof("part") == layout.summary_field:
            return kind
    raise InputError("an outcome must begin with its summary")


def market_kind_of(summary: OutcomePart) -> MarketKind:
    return _LAYOUTS[type_of(summary)].market


def join(kind: type[Kind], parts: Sequence[OutcomePart]) -> Kind:
    """The outcome that was split into these parts."""
    layout = _LAYOUTS[kind]

    def pieces(field: str) -> list[Any]:
        return [getattr(part, field) for part in parts if part.WhichOneof("part") == field]

    if not (summaries := pieces(layout.summary_field)):
        raise InputError(f"this outcome is no {kind.__name__}")
    items = pieces(layout.item_field)
    if layout.item_type is Breach:
        items = [breach for batch in items for breach in batch.breaches]
    rest = {
        layout.long_list: tuple(from_message(layout.item_type, item) for item in items),
        "statements": tuple(join_accounts(Statement, pieces("statement"))),
    }
    return kind.parse(vars(_merged(kind, summaries)) | rest)  # type: ignore[return-value]


def join_accounts(record: type[R], pieces: Iterable[Any]) -> list[R]:
    """Each account's statement or correction, from its consecutive pieces."""
    accounts = groupby(pieces, lambda piece: (piece.role, piece.account))
    return [_merged(record, list(own)) for _, own in accounts]


def _merged(record: type[R], pieces: Sequence[Message]) -> R:
    whole = type(pieces[0])()
    for piece in pieces:
        whole.MergeFrom(piece)
    return from_message(record, whole)
