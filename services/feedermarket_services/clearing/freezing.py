"""Gathers a run's inputs, from this service and its peers, and queues the run."""

import sqlalchemy as sa

from feedermarket.api.convert import from_message, to_message
from feedermarket.api.status import StateError
from feedermarket.api.v1 import bids_pb2, network_pb2
from feedermarket.api.v1 import clearing_pb2 as pb
from feedermarket.client import AsyncClient
from feedermarket.client.plans import call, paged
from feedermarket.core.errors import InputError, Problem
from feedermarket_services.buses import Buses
from feedermarket_services.clearing import markets, runs
from feedermarket_services.clearing.kinds import kind_of
from feedermarket_services.clearing.sources import ClosedMarket, Readings
from feedermarket_services.clearing.tables import meter_readings
from feedermarket_services.database import Database, Work
from feedermarket_services.rpc import Caller
from feedermarket_services.versions import find_version, put_version


async def freeze_clearing(
    database: Database, peers: AsyncClient, request: pb.StartClearingRequest, caller: Caller
) -> Work[pb.StartClearingResponse]:
    """The transaction that queues a clearing of the market as it now stands."""
    market_id = request.market_id
    market = await database.read(lambda sql: markets.get(sql, market_id))
    if market.state == "open":
        raise StateError(f"market {market_id!r} is still open; close its gate first")
    # A gate that closed by this service's clock may still be open by that of the bids service.
    await peers.execute(call(bids_pb2.CloseBookRequest, market_id=market_id))
    book = await peers.execute(paged(bids_pb2.ListBidsRequest, "revisions", market_id=market_id))
    which = {"feeder_id": market.terms.feeder_id, "version": market.terms.feeder_version}
    feeder = (await peers.execute(call(network_pb2.GetFeederRequest, **which))).feeder
    closed = ClosedMarket(market, feeder, book, database, peers)
    frozen = await kind_of(market.terms).freeze(closed, request)
    versions = {"feeder": market.terms.feeder_version, **frozen.versions}

    def queue(connection: sa.Connection) -> pb.StartClearingResponse:
        markets.lock_undecided(connection, market_id)
        markets.advance(connection, market_id, "closed")
        run = runs.create(
            connection, market_id, "clearing", frozen.inputs, versions, caller, frozen.seed
        )
        return pb.StartClearingResponse(run=run)

    return queue


async def check_participants(peers: AsyncClient, new: Readings) -> None:
    """A profile under a mistyped id would be published as a breach by nobody."""
    if not new.profiles:
        return
    known = {party.id for party in await peers.list_participants()}
    if problems := [
        Problem(f"profiles[{index}].participant", f"unknown participant {profile.participant!r}")
        for index, profile in enumerate(new.profiles)
        if profile.participant not in known
    ]:
        raise InputError(problems)


def store_readings(connection: sa.Connection, new: Readings, caller: Caller) -> None:
    """Add a version of a market's readings in which the new ones replace their meters' old ones."""
    _, cleared = _published_clearing(connection, new.market_id)
    kind_of(cleared).check_readings(cleared, new)
    _, known = _latest_readings(connection, new.market_id)
    latest = known.corrected(new, Buses.of(cleared.auction.feeder))
    body = to_message(pb.SubmitMeterReadingsRequest, latest).SerializeToString()
    put_version(connection, meter_readings, new.market_id, body, caller)


def queue_settlement(connection: sa.Connection, market_id: str, caller: Caller) -> pb.Run:
    run_id, cleared = _published_clearing(connection, market_id)
    version, readings = _latest_readings(connection, market_id)
    inputs = kind_of(cleared).settlement_inputs(cleared, readings)
    versions = {"clearing_run": run_id, "meter_readings": version}
    return runs.create(connection, market_id, "settlement", inputs, versions, caller)


def _published_clearing(connection: sa.Connection, market_id: str) -> tuple[str, pb.RunInputs]:
    # Decided is enough: a subscriber may hear of it before this service records its delivery.
    market = markets.find(connection, market_id, lock=True)
    if not market.clearing_run_id:
        raise StateError(f"market {market_id!r} has no published clearing")
    return market.clearing_run_id, runs.inputs_of(connection, market.clearing_run_id)


def _latest_readings(connection: sa.Connection, market_id: str) -> tuple[int, Readings]:
    row = find_version(connection, meter_readings, market_id)
    if row is None:
        return 0, Readings()
    return row.version, from_message(Readings, pb.SubmitMeterReadingsRequest.FromString(row.body))
