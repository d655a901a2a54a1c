"""Publishes a run exactly once.

The decision is committed here first. The prices service takes a run once however often it is sent,
so a publication that was cut short is finished by sending it again.
"""

from typing import Any

import sqlalchemy as sa

from feedermarket.api.convert import to_message
from feedermarket.api.status import StateError
from feedermarket.api.v1 import prices_pb2
from feedermarket.client import AsyncClient
from feedermarket.client.plans import Call, Plan
from feedermarket_services.buses import stated_connection
from feedermarket_services.clearing import markets, runs, tables
from feedermarket_services.clearing.freezing import changed_since
from feedermarket_services.clearing.kinds import kind_of
from feedermarket_services.clearing.metering import readings_version
from feedermarket_services.clearing.sources import Gathered
from feedermarket_services.database import Database

_table = tables.runs


def check_publishable(connection: sa.Connection, run: Any) -> None:
    if run.state != "succeeded":
        raise StateError(f"run {run.id} cannot be published: its state is {run.state}")
    if run.trial:
        raise StateError(f"run {run.id} is a trial, which cannot be published")
    lock = markets.lock_undecided if run.stage == "clearing" else markets.lock_uncancelled
    lock(connection, run.market_id)


def decide(connection: sa.Connection, run_id: str, gathered: Gathered | None) -> None:
    """Commit to publishing a run, or say why it cannot be. A clearing comes with today's inputs."""
    run = runs.find(connection, run_id)
    check_publishable(connection, run)
    if gathered:
        changed = changed_since(run, gathered)
        choose = tables.markets.update().filter_by(id=run.market_id)
        connection.execute(choose.values(clearing_run_id=run_id))
    else:
        latest = str(readings_version(connection, run.market_id))
        changed = None if latest == run.versions["meter_readings"] else "the meter readings have"
    if changed:
        raise StateError(f"{changed} changed since run {run_id} began; start a new run")
    # Versions are numbered on arrival, so a correction must not overtake what it corrects.
    if earlier := undelivered(connection, run.market_id):
        raise StateError(f"run {earlier[0]} is still being published; try again after it")
    runs.change(connection, _table.c.id == run_id, publication="requested")


def undelivered(connection: sa.Connection, market_id: str | None = None) -> list[str]:
    """The runs whose publication is decided but not known to be done."""
    query = sa.select(_table.c.id).filter_by(publication="requested").order_by(_table.c.position)
    return list(connection.scalars(query.filter_by(market_id=market_id) if market_id else query))


async def deliver(database: Database, peers: AsyncClient, run_id: str) -> prices_pb2.Publication:
    """Send a decided run to the prices service, and record that it has arrived."""
    requests = await database.read(lambda connection: _requests(connection, run_id))
    publication: prices_pb2.Publication = (await peers.execute(_send(requests))).publication

    def record(connection: sa.Connection) -> None:
        is_clearing = publication.stage == "clearing"
        markets.advance(connection, publication.market_id, "cleared" if is_clearing else "settled")
        runs.change(connection, _table.c.id == run_id, publication="done")

    await database.write(record)
    return publication


def _requests(connection: sa.Connection, run_id: str) -> list[prices_pb2.PublishRequest]:
    run, parts = runs.find(connection, run_id), runs.parts_of(connection, run_id)
    inputs = runs.inputs_of(connection, run_id)
    header = {
        "market_id": run.market_id,
        "stage": run.stage,
        "run_id": run_id,
        "owners": kind_of(inputs).owners(inputs),
        "places": [
            {"id": unit.id, "bus": unit.bus, "q_ratio": unit.q_ratio, **stated_connection(unit)}
            for unit in inputs.day_ahead.resources
        ],
        "parts": len(parts),
        "currency": inputs.day_ahead.terms.currency or inputs.auction.terms.currency or None,
        "last_resort": markets.get(connection, run.market_id).last_resort or None,
    }
    first = to_message(prices_pb2.PublishRequest, header=header)
    return [first, *(prices_pb2.PublishRequest(part=part) for part in parts)]


def _send(requests: list[prices_pb2.PublishRequest]) -> Plan[Any]:
    return (yield Call(requests))
