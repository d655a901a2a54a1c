"""What is particular to an auction: its runs' inputs, and the library calls on them."""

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
from feedermarket.api.v1.bids_pb2 import BidRevision
from feedermarket.api.v1.dayahead_pb2 import SoldAccess
from feedermarket.api.v1.results_pb2 import OutcomePart
from feedermarket.client import AsyncClient
from feedermarket.core.errors import InputError, Problem
from feedermarket.core.schema import peek, peek_list
from feedermarket.core.series import wrong_lengths
from feedermarket.dayahead.options import Options
from feedermarket.execution.tasks import Executor, OnProgress
from feedermarket.explain.auction import explain_auction
from feedermarket_services.clearing import coupling
from feedermarket_services.clearing.sources import (
    Explain,
    Freeze,
    Gathered,
    Readings,
    off_feeder,
)
from feedermarket_services.database import Database


def check_terms(_: sa.Connection, terms: MarketTerms, feeder: grid_pb2.Feeder) -> None:
    problems = [
        problem
        for key in ("utility_range", "utility_history")
        for problem in off_feeder(f"auction.{key}", peek_list(terms.auction, key), feeder)
    ]
    for index, access in enumerate(peek_list(terms.auction, "sold")):
        problems += off_feeder(f"auction.sold[{index}].buses", access.buses, feeder)
    if peek(terms.auction, "risk_level") is not None and not peek(terms.auction, "utility_history"):
        problems.append(Problem("auction.risk_level", "needs a utility_history"))
    if problems:
        raise InputError(problems)


async def gather(gathered: Gathered, database: Database, _: AsyncClient) -> Freeze:
    terms = gathered.terms
    run_ids = [*(await database.read(lambda sql: coupling.sales(sql, terms))).values()]
    gathered.outages = [outage for outage in gathered.outages if outage.branch]
    if run_ids:
        gathered.versions["access_sold"] = ",".join(run_ids)

    def freeze(request: pb.StartClearingRequest) -> pb.RunInputs:
        given = [field for field in ("scenarios", "history") if request.HasField(field)]
        options = from_message(Options, request.options)
        given += (f"options.{name}" for name, value in options if value != vars(Options())[name])
        if given:
            raise InputError(Problem(field, "does not apply to an auction") for field in given)
        sold = database.read_blocking(
            lambda sql: [coupling.access_sold(sql, terms, run) for run in run_ids]
        )
        inputs = to_message(
            auction_pb2.AuctionInputs,
            terms=gathered.market.terms.auction,
            feeder=gathered.feeder,
            curves=_curves(gathered.book),
            outages=gathered.outages,
        )
        inputs.terms.sold.extend(to_message(SoldAccess, access) for access in sold if access.buses)
        checked = from_message(AuctionInputs, inputs)
        checked.auction()
        return to_message(pb.RunInputs, auction=checked)

    return freeze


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


def _curves(book: Sequence[BidRevision]) -> list[auction_pb2.AccessCurve]:
    """The book, with the bids that differ only in their bus kept once."""
    curves: dict[bytes, auction_pb2.AccessCurve] = {}
    for bid in (revision.bid.access for revision in book):
        anywhere = auction_pb2.AccessBid()
        anywhere.CopyFrom(bid)
        anywhere.ClearField("bus")
        if (key := anywhere.SerializeToString(deterministic=True)) not in curves:
            curves[key] = auction_pb2.AccessCurve(bid=bid)
        curves[key].buses.append(bid.bus)
    return list(curves.values())
