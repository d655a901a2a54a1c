"""Keeps a cleared market's meter readings, and queues the runs that settle it on them."""

import sqlalchemy as sa

from feedermarket.api.convert import from_message, to_message
from feedermarket.api.status import StateError
from feedermarket.api.v1 import clearing_pb2 as pb
from feedermarket.client import AsyncClient
from feedermarket.core.errors import InputError, Problem
from feedermarket_services.access import Caller
from feedermarket_services.buses import Buses
from feedermarket_services.clearing import markets, runs
from feedermarket_services.clearing.kinds import kind_of
from feedermarket_services.clearing.sources import Readings
from feedermarket_services.clearing.tables import days, meter_readings
from feedermarket_services.database import now
from feedermarket_services.versions import find_version, put_version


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
    connection.execute(days.update().filter_by(market_id=new.market_id).values(state="active"))


def queue_settlement(connection: sa.Connection, market_id: str, caller: Caller) -> pb.Run:
    run_id, cleared = _published_clearing(connection, market_id)
    version, readings = _latest_readings(connection, market_id)
    inputs = kind_of(cleared).settlement_inputs(cleared, readings)
    versions = {"clearing_run": run_id, "meter_readings": version}
    end = markets.find(connection, market_id).end_time
    early = (
        f"market {market_id!r} does not end until {end[:16]} UTC, so no meter can have been read"
    )
    warnings = [early] if end > now() else []
    return runs.create(
        connection, market_id, "settlement", inputs, versions, caller, warnings=warnings
    )


def _published_clearing(connection: sa.Connection, market_id: str) -> tuple[str, pb.RunInputs]:
    # Decided is enough: a subscriber may hear of it before this service records its delivery.
    market = markets.lock_uncancelled(connection, market_id)
    if not market.clearing_run_id:
        raise StateError(f"market {market_id!r} has no published clearing")
    return market.clearing_run_id, runs.inputs_of(connection, market.clearing_run_id)


def _latest_readings(connection: sa.Connection, market_id: str) -> tuple[int, Readings]:
    row = find_version(connection, meter_readings, market_id)
    if row is None:
        return 0, Readings()
    return row.version, from_message(Readings, pb.SubmitMeterReadingsRequest.FromString(row.body))


def readings_version(connection: sa.Connection, market_id: str) -> int:
    """That of a market's latest readings; 0 if it has none."""
    row = find_version(connection, meter_readings, market_id)
    return int(row.version) if row else 0
