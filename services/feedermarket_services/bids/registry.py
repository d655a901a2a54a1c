"""Who may bid, and with what."""

from collections.abc import Collection, Iterator
from typing import Any

import sqlalchemy as sa

from feedermarket.api.convert import to_message
from feedermarket.api.records import DEFAULT_MAX_Q_RATIO, Participant, Registration
from feedermarket.api.v1 import bids_pb2 as pb
from feedermarket.core.errors import InputError, Problem
from feedermarket.core.schema import CheckedModel, Fault, Id, duplicate_ids
from feedermarket_services.bids.tables import participants, resources
from feedermarket_services.buses import Buses, stated_connection
from feedermarket_services.database import rows_among

# What stays as it was registered, because bids and statements rest on it.
_FIXED_FIELDS = ("participant", "bus", "kind")


class NewParticipants(CheckedModel):
    participants: tuple[Participant, ...]
    idempotency_key: str

    @classmethod
    def cross_check(cls, data: object) -> Iterator[Fault]:
        return duplicate_ids(data, "participants")


class NewResources(CheckedModel):
    feeder_id: Id
    resources: tuple[Registration, ...]
    idempotency_key: str

    @classmethod
    def cross_check(cls, data: object) -> Iterator[Fault]:
        return duplicate_ids(data, "resources")


def register_participants(connection: sa.Connection, new: NewParticipants) -> None:
    known = known_participants(connection, [party.id for party in new.participants])
    for party in new.participants:
        body = to_message(pb.Participant, party).SerializeToString()
        if party.id not in known:
            connection.execute(participants.insert(), {"id": party.id, "body": body})
        elif party.name:
            connection.execute(participants.update().filter_by(id=party.id), {"body": body})


def register_resources(connection: sa.Connection, new: NewResources, buses: Buses) -> None:
    known = registrations(connection, new.feeder_id, [unit.id for unit in new.resources])
    owners = known_participants(connection, {unit.participant for unit in new.resources})
    problems = []
    for index, unit in enumerate(new.resources):
        where = f"resources[{index}] ({unit.id})"
        if unit.participant not in owners:
            fault = f"unknown participant {unit.participant!r}"
            problems.append(Problem(f"{where}.participant", fault))
        problems += buses.placing_problems(where, unit)
        if earlier := known.get(unit.id):
            problems += mismatches(where, unit, earlier)
            # One registered with no connection may be given it once, as when a feeder gains phases.
            if stated_connection(unit) and stated_connection(earlier):
                problems += connection_mismatches(where, unit, earlier, buses)
    if problems:
        raise InputError(problems)
    for unit in new.resources:
        key = {"feeder_id": new.feeder_id, "id": unit.id}
        earlier = known.get(unit.id)
        message = to_message(pb.Registration, vars(unit) | stated_connection(earlier))
        if unit.max_q_ratio is None:
            message.max_q_ratio = earlier.max_q_ratio if earlier else DEFAULT_MAX_Q_RATIO
        body = {"body": message.SerializeToString()}
        if unit.id in known:
            connection.execute(resources.update().filter_by(**key), body)
        else:
            connection.execute(resources.insert(), key | body | {"participant": unit.participant})


def registrations(
    connection: sa.Connection, feeder_id: str, ids: Collection[str]
) -> dict[str, pb.Registration]:
    """Those of some resources that are registered on a feeder."""
    query = sa.select(resources.c.id, resources.c.body).where(resources.c.feeder_id == feeder_id)
    rows = rows_among(connection, query, resources.c.id, ids)
    return {row.id: pb.Registration.FromString(row.body) for row in rows}


def mismatches(where: str, resource: object, registered: pb.Registration) -> Iterator[Problem]:
    """Where a bid, or a new registration, contradicts what is registered."""
    for field in _FIXED_FIELDS:
        if getattr(resource, field) != (expected := getattr(registered, field)):
            yield Problem(f"{where}.{field}", f"is registered as {expected!r}")


def connection_mismatches(
    where: str, resource: Any, registered: pb.Registration, buses: Buses
) -> Iterator[Problem]:
    """Likewise for its phases and connection, however each spells them."""
    if resource.bus == registered.bus:
        own = buses.connection_of(resource)
        for field, expected in buses.connection_of(registered).items():
            if own[field] != expected:
                yield Problem(f"{where}.{field}", f"is registered as {expected!r}")


def known_participants(connection: sa.Connection, ids: Collection[str]) -> set[str]:
    rows = rows_among(connection, sa.select(participants.c.id), participants.c.id, ids)
    return {row.id for row in rows}
