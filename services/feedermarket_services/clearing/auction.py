"""What is particular to an auction: its runs' inputs, and the library calls on them."""

import asyncio
from collections.abc import Callable, Sequence
from functools import partial

import sqlalchemy as sa

from feedermarket.access.results import AuctionResult
from feedermarket.api.auctions import AuctionInputs, access_bid_id
from feedermarket.api.convert import from_message, to_message
from feedermarket.api.outcomes import Outcome, join
from feedermarket.api.records import MarketTerms
from feedermarket.api.v1 import auction_pb2, grid_pb2
from feedermarket.api.v1 import clearing_pb2 as pb
from feedermarket.api.v1.results_pb2 import OutcomePart
from feedermarket.core.errors import InputError, Problem
from feedermarket.core.schema import peek, peek_list
from feedermarket.core.series import wrong_lengths
from feedermarket.dayahead.options import Options
from feedermarket.execution.tasks import Executor, OnProgress
from feedermarket.explain.auction import explain_auction
from feedermarket_services.clearing.sources import (
    ClosedMarket,
    Explain,
    Frozen,
    Readings,
    off_feeder,
)


def check_terms(_: sa.Connection, terms: MarketTerms, feeder: grid_pb2.Feeder) -> None:
    problems = [
        problem
        for key in ("utility_range", "utility_history")
        for problem in off_feeder(f"auction.{key}", peek_list(terms.auction, key), feeder)
    ]
    if peek(terms.auction, "risk_level") is not None and not peek(terms.auction, "utility_history"):
        problems.append(Problem("auction.risk_level", "needs a utility_history"))
    if problems:
        raise InputError(problems)


async def freeze(closed: ClosedMarket, request: pb.StartClearingRequest) -> Frozen:
    given = [field for field in ("scenarios", "history") if request.HasField(field)]
    options = from_message(Options, request.options)
    given += (f"options.{name}" for name, value in options if value != vars(Options())[name])
    if given:
        raise InputError(Problem(field, "does not apply to an auction") for field in given)
    return Frozen(await asyncio.to_thread(_clearing_inputs, closed), versions={})


def check_readings(cleared: pb.RunInputs, new: Readings) -> None:
    problems = list(off_feeder("profiles", new.profiles, cleared.auction.feeder))
    if new.readings:
        problems.append(Problem("readings", "are for a day-ahead market; give profiles"))
    for index, profile in enumerate(new.profiles):
        faults = wrong_lengths(type(profile), profile, cleared.auction.terms.periods)
        problems += (Problem(f"profiles[{index}].injection_mw", fault) for _, fault in faults)
    if problems:
        raise InputError(problems)


def settlement_inputs(cleared: pb.RunInputs, readings: Readings) -> pb.RunInputs:
    if not readings.profiles:
        raise InputError("no metered profile has been submitted")
    inputs = to_message(pb.RunInputs, auction={"metered": readings.profiles})
    inputs.MergeFrom(cleared)
    return inputs


def owners(inputs: pb.RunInputs) -> dict[str, str]:
    return {
        access_bid_id(
            bid.participant, bus, bid.direction, bid.phases, bid.connection
        ): bid.participant
        for bid, buses in ((curve.bid, curve.buses) for curve in inputs.auction.curves)
        for bus in buses
    }


def explainer(cleared: pb.RunInputs, parts: Sequence[OutcomePart]) -> Explain:
    auction = from_message(AuctionInputs, cleared.auction).auction()
    return partial(explain_auction, auction, join(AuctionResult, parts))


def compute(
    frozen: pb.RunInputs,
    cleared_parts: Callable[[], Sequence[OutcomePart]],
    executor: Executor,
    on_progress: OnProgress,
) -> Outcome:
    inputs = from_message(AuctionInputs, frozen.auction)
    cleared = join(AuctionResult, cleared_parts()) if inputs.metered else None
    return inputs.compute(cleared, executor, on_progress)


def _clearing_inputs(closed: ClosedMarket) -> pb.RunInputs:
    inputs = auction_pb2.AuctionInputs(
        terms=closed.market.terms.auction, feeder=closed.feeder, curves=_curves(closed)
    )
    checked = from_message(AuctionInputs, inputs)
    checked.auction()
    return to_message(pb.RunInputs, auction=checked)


def _curves(closed: ClosedMarket) -> list[auction_pb2.AccessCurve]:
    """The book, with the bids that differ only in their bus kept once."""
    curves: dict[bytes, auction_pb2.AccessCurve] = {}
    for bid in (revision.bid.access for revision in closed.book):
        anywhere = auction_pb2.AccessBid()
        anywhere.CopyFrom(bid)
        anywhere.ClearField("bus")
        if (key := anywhere.SerializeToString(deterministic=True)) not in curves:
            curves[key] = auction_pb2.AccessCurve(bid=bid)
        curves[key].buses.append(bid.bus)
    return list(curves.values())
