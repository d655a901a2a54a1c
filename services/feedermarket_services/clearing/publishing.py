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
from feedermarket_services.clearing.kinds import kind_of
from feedermarket_services.database import Database
from feedermarket_services.versions import find_version

_table = tables.runs


def decide(connection: sa.Connection, run_id: str) -> None:
    """Commit to publishing a run, or say why it cannot be."""
    market_id = runs.find(connection, run_id).market_id
    markets.find(connection, market_id, lock=True)
    run = runs.find(connection, run_id)
    if run.publication:
        return
    if run.state != "succeeded":
        raise StateError(f"run {run_id} cannot be published: its state is {run.state}")
    if run.stage == "clearing":
        markets.lock_undecided(connection, market_id)
        _check_current(connection, run, tables.wholesale_prices, "wholesale_prices")
        choose = tables.markets.update().filter_by(id=market_id).values(clearing_run_id=run_id)
        connection.execute(choose)
    else:
        _check_current(connection, run, tables.meter_readings, "meter_readings")
        # Versions are numbered on arrival, so a correction must not overtake what it corrects.
        if earlier := undelivered(connection, market_id):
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


def _check_current(connection: sa.Connection, run: Any, inputs: sa.Table, name: str) -> None:
    latest = find_version(connection, inputs, run.market_id)
    if latest and str(latest.version) != run.versions[name]:
        what = name.replace("_", " ")
        raise StateError(f"the {what} have changed since run {run.id} began; start a new run")


def _requests(connection: sa.Connection, run_id: str) -> list[prices_pb2.PublishRequest]:
    run, parts = runs.find(connection, run_id), runs.parts_of(connection, run_id)
    inputs = runs.inputs_of(connection, run_id)
    header = {
        "market_id": run.market_id,
        "stage": run.stage,
        "run_id": run_id,
        "owners": kind_of(inputs).owners(inputs),
        "places": [
            {"id": unit.id, "bus": unit.bus, **stated_connection(unit)}
            for unit in inputs.day_ahead.resources
        ],
        "parts": len(parts),
    }
    first = to_message(prices_pb2.PublishRequest, header=header)
    return [first, *(prices_pb2.PublishRequest(part=part) for part in parts)]


def _send(requests: list[prices_pb2.PublishRequest]) -> Plan[Any]:
    return (yield Call(requests))
