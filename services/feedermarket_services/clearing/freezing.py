"""Gathers a clearing's inputs, from this service and its peers, and queues the run."""

from typing import Any

import sqlalchemy as sa

from feedermarket.api.records import MarketTerms
from feedermarket.api.status import StateError
from feedermarket.api.v1 import bids_pb2, network_pb2
from feedermarket.api.v1 import clearing_pb2 as pb
from feedermarket.client import AsyncClient
from feedermarket.client.plans import call, paged
from feedermarket.core.errors import listed
from feedermarket.core.schema import peek
from feedermarket_services.access import Caller
from feedermarket_services.clearing import markets, runs
from feedermarket_services.clearing.kinds import kind_of
from feedermarket_services.clearing.notices import board_of
from feedermarket_services.clearing.sources import Freeze, Gathered
from feedermarket_services.database import Database
from feedermarket_services.rpc import parsed

# What a clearing freezes, by the name of its version.
_INPUTS = {
    "forecast": "the forecast has",
    "wholesale_prices": "the wholesale prices have",
    "bids": "the bids have",
    "registrations": "the resources' registrations have",
    "outages": "the outages have",
    "newest_feeder": "the feeder has",
    "terms": "the terms have",
    "auction_run": "the access sold has",
    "access_sold": "the access sold has",
}


async def gather(
    database: Database, peers: AsyncClient, market_id: str, *, trial: bool = False
) -> tuple[Gathered, Freeze]:
    """A market's inputs as they now stand, and what makes a run's inputs of them."""
    market = await database.read(lambda sql: markets.get(sql, market_id))
    if market.state == "cancelled":
        raise StateError(f"market {market_id!r} is cancelled")
    if market.state == "open" and not trial:
        raise StateError(f"market {market_id!r} is still open; close its gate first")
    terms, versions = await parsed(MarketTerms, market.terms), dict[str, object]()
    # A gate that closed by this service's clock may still be open by that of the bids service.
    if not trial:
        closed = await peers.execute(call(bids_pb2.CloseBookRequest, market_id=market_id))
        versions |= {"bids": closed.amendments} if closed.amendments else {}
    book = await peers.execute(paged(bids_pb2.ListBidsRequest, "revisions", market_id=market_id))
    which = {"feeder_id": terms.feeder_id, "version": terms.feeder_version}
    feeder = (await peers.execute(call(network_pb2.GetFeederRequest, **which))).feeder
    outages = await peers.list_outages(terms.feeder_id, terms.horizon.start, terms.horizon.end)
    gathered = Gathered(market, terms, feeder, book, outages, trial, versions=versions)
    versions["feeder"] = terms.feeder_version
    if (newest := (await peers.list_feeders(terms.feeder_id))[-1].version) > terms.feeder_version:
        versions["newest_feeder"] = newest
        gathered.warnings.append(
            f"version {newest} of feeder {terms.feeder_id!r} has superseded version "
            f"{terms.feeder_version}, on which this market clears; supersede the market to use it"
        )
    _drop_strange_outages(gathered)
    freeze = await kind_of(market.terms).gather(gathered, database, peers)
    gathered.mark("outages", (own.model_dump_json(exclude={"reason"}) for own in gathered.outages))
    if market.last_resort:
        gathered.mark("terms", [peek(terms.horizon, "utilization"), market.curtails_load])
    return gathered, freeze


def _drop_strange_outages(gathered: Gathered) -> None:
    """An outage was checked against the latest feeder, which need not be the market's."""
    branches = {None, *(p.id for p in [*gathered.feeder.branches, *gathered.feeder.elements])}  # type: ignore[attr-defined]
    if strange := [own.id or "" for own in gathered.outages if own.branch not in branches]:
        text = f"these outages are of branches that the market's feeder lacks: {listed(strange)}"
        gathered.warnings.append(text)
        gathered.outages = [own for own in gathered.outages if own.branch in branches]


def changed_since(run: Any, gathered: Gathered) -> str | None:
    """Which of a clearing's inputs is no longer as the run froze it, if any."""
    for name, what in _INPUTS.items():
        if run.versions.get(name, "") != str(gathered.versions.get(name, "")):
            return what
    return None


def queue_clearing(
    connection: sa.Connection, gathered: Gathered, inputs: pb.RunInputs, caller: Caller
) -> pb.Run:
    market_id = gathered.terms.id
    markets.lock_undecided(connection, market_id)
    if not gathered.is_trial:
        markets.advance(connection, market_id, "closed")
    board = board_of(connection, gathered.market, caller.account)
    for participant, text in gathered.remarks:
        board.tell_once(participant, "bid_adjusted", text)
    return runs.create(
        connection,
        market_id,
        "clearing",
        inputs,
        gathered.versions,
        caller,
        seed=inputs.day_ahead.options.seed if inputs.HasField("day_ahead") else None,
        trial=gathered.is_trial,
        warnings=gathered.warnings,
    )
