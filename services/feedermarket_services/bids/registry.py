"""Who may bid, and with what."""

from collections.abc import Collection, Iterator
from datetime import datetime
from typing import Any, NamedTuple

import sqlalchemy as sa

from feedermarket.api.convert import to_message
from feedermarket.api.records import DEFAULT_MAX_Q_RATIO, Participant, Registration, ResourceChange
from feedermarket.api.v1 import bids_pb2 as pb
from feedermarket.api.v1.common_pb2 import Page
from feedermarket.core.errors import InputError, Problem
from feedermarket.core.schema import CheckedModel, Fault, Id, Model, duplicate_ids
from feedermarket_services.bids.tables import participants, resource_changes, resources
from feedermarket_services.buses import Buses, stated_connection
from feedermarket_services.carrying import copy_of
from feedermarket_services.clock import stamp
from feedermarket_services.database import Lookup
from feedermarket_services.paging import page_of
from feedermarket_services.versions import upsert

# Bids and statements rest on these, so registering again does not change them.
_FIXED_FIELDS = ("participant", "bus", "kind")
_CHANGING_FIELDS = ("participant", "bus", "phases", "connection")

_PARTICIPANTS = Lookup(participants.select(), participants.c.id)
_LIVES = [
    Lookup(query.filter_by(feeder_id=sa.bindparam("feeder_id")), query.selected_columns.id)
    for query in (sa.select(*resources.c["id", "body"]), resource_changes.select())
]


class NewParticipants(CheckedModel):
    participants: tuple[Participant, ...]
    idempotency_key: str

    @classmethod
    def cross_check(cls, data: object) -> Iterator[Fault]:
        return duplicate_ids(data, "participants")


class NewChange(Model):
    feeder_id: Id
    change: ResourceChange
    idempotency_key: str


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
        merged = known.get(party.id, pb.Participant())
        merged.MergeFrom(to_message(pb.Participant, party))
        upsert(connection, participants, {"id": party.id}, {"body": merged.SerializeToString()})


def register_resources(connection: sa.Connection, new: NewResources, buses: Buses) -> None:
    lives = lives_of(connection, new.feeder_id, [unit.id for unit in new.resources])
    known = {name: life.first for name, life in lives.items()}
    owners = known_participants(connection, {unit.participant for unit in new.resources})
    problems = []
    for index, unit in enumerate(new.resources):
        where = f"resources[{index}] ({unit.id})"
        if unit.participant not in owners:
            fault = f"unknown participant {unit.participant!r}"
            problems.append(Problem(f"{where}.participant", fault))
        problems += buses.placing_problems(where, unit)
        if life := lives.get(unit.id):
            # It may be named as it stands at any time. Only a `ResourceChange` moves it.
            stages = [life.first, *filter(None, (stage for _, stage in life.stages()))]
            earlier = next((s for s in stages if not any(mismatches("", unit, s))), stages[-1])
            problems += mismatches(where, unit, earlier)
            # One registered with no connection may be given it once, as when a feeder gains phases.
            if stated_connection(unit) and stated_connection(earlier):
                problems += connection_mismatches(where, unit, earlier, buses)
    if problems:
        raise InputError(problems)
    for unit in new.resources:
        key = {"feeder_id": new.feeder_id, "id": unit.id}
        message = known.get(unit.id) or to_message(pb.Registration, unit)
        if unit.bus == message.bus and not stated_connection(message):
            message.MergeFrom(to_message(pb.Registration, stated_connection(unit)))
        message.capacity_mw = unit.capacity_mw
        if unit.max_q_ratio is not None or unit.id not in known:
            message.max_q_ratio = (
                DEFAULT_MAX_Q_RATIO if unit.max_q_ratio is None else unit.max_q_ratio
            )
        values = {"participant": message.participant, "body": message.SerializeToString()}
        upsert(connection, resources, key, values)


def change_resource(
    connection: sa.Connection, feeder_id: str, change: ResourceChange, buses: Buses
) -> None:
    key = {"feeder_id": feeder_id, "id": change.id, "start_time": stamp(change.start)}
    if not lives_of(connection, feeder_id, [change.id]):
        raise InputError([Problem("change.id", f"is not registered on feeder {feeder_id!r}")])
    if change == ResourceChange(id=change.id, start=change.start):
        if not connection.execute(resource_changes.delete().filter_by(**key)).rowcount:
            raise InputError(
                [Problem("change", "changes nothing, and undoes no change of its time")]
            )
        return
    if change.participant and not known_participants(connection, [change.participant]):
        fault = f"unknown participant {change.participant!r}"
        raise InputError([Problem("change.participant", fault)])
    body = to_message(pb.ResourceChange, change).SerializeToString()
    upsert(connection, resource_changes, key, {"body": body})
    changed = registrations(connection, feeder_id, [change.id], change.start).get(change.id)
    if changed is None and not change.retired:
        raise InputError([Problem("change.start", f"{change.id!r} has retired by then")])
    if changed and (problems := list(buses.placing_problems("change", changed))):
        raise InputError(problems)


class Life(NamedTuple):
    """A resource as it was first registered, and its changes in the order of their times."""

    first: pb.Registration
    changes: list[tuple[str, pb.ResourceChange]]

    def stages(self) -> Iterator[tuple[str, pb.Registration | None]]:
        """How it stands from each change's time on; None once it has retired."""
        stage = self.first
        for time, change in self.changes:
            if change.retired:
                yield time, None
                return
            stage = copy_of(stage)
            if change.bus:
                stage.ClearField("phases")
                stage.ClearField("connection")
            for field, value in change.ListFields():
                if field.name in _CHANGING_FIELDS:
                    setattr(stage, field.name, value)
            yield time, stage

    def at(self, time: datetime) -> pb.Registration | None:
        if not self.changes:
            return self.first
        return [self.first, *(stage for since, stage in self.stages() if since <= stamp(time))][-1]


def lives_of(connection: sa.Connection, feeder_id: str, ids: Collection[str]) -> dict[str, Life]:
    """Those of some resources that are registered on a feeder."""
    firsts, changes = (own.rows(connection, ids, feeder_id=feeder_id) for own in _LIVES)
    lives = {name: Life(pb.Registration.FromString(body), []) for name, body in firsts}
    for row in sorted(changes, key=lambda row: row.start_time):
        lives[row.id].changes.append((row.start_time, pb.ResourceChange.FromString(row.body)))
    return lives


def registrations(
    connection: sa.Connection, feeder_id: str, ids: Collection[str], time: datetime
) -> dict[str, pb.Registration]:
    """The same as they stand at a time, less those that have retired."""
    lives = lives_of(connection, feeder_id, ids)
    return {name: stage for name, life in lives.items() if (stage := life.at(time))}


def listing(
    connection: sa.Connection, feeder_id: str, participant: str, time: datetime, page: Page
) -> tuple[list[pb.Registration], str]:
    """A page of a feeder's resources, or of one participant's, and the next page's token."""
    query = sa.select(resources.c.id).filter_by(feeder_id=feeder_id)
    if participant:
        changed = sa.select(resource_changes.c.id).filter_by(feeder_id=feeder_id)
        query = query.where((resources.c.participant == participant) | resources.c.id.in_(changed))
    found = page_of(query, resources.c.position, page)(connection)
    ids = [row.id for row in found.rows]
    known = registrations(connection, feeder_id, ids, time)
    units = (known[name] for name in ids if name in known)
    return [unit for unit in units if participant in ("", unit.participant)], found.next_token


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


def known_participants(
    connection: sa.Connection, ids: Collection[str]
) -> dict[str, pb.Participant]:
    rows = _PARTICIPANTS.rows(connection, ids)
    return {row.id: pb.Participant.FromString(row.body) for row in rows}
