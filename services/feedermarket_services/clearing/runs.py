"""Runs in the database. Every change of state is conditional, so that a race has one winner."""

import uuid
from collections.abc import Mapping, Sequence
from typing import Any

import sqlalchemy as sa

from feedermarket.api.runs import Stage
from feedermarket.api.status import NotFoundError
from feedermarket.api.v1 import clearing_pb2 as pb
from feedermarket.api.v1.common_pb2 import TextEntry
from feedermarket.api.v1.results_pb2 import OutcomePart
from feedermarket.core.software import VERSIONS
from feedermarket_services.access import Caller
from feedermarket_services.clearing.tables import run_inputs, run_parts, runs
from feedermarket_services.database import now

UNENDED = ("queued", "running")
_MOST_WARNINGS = 50


def create(
    connection: sa.Connection,
    market_id: str,
    stage: Stage,
    inputs: pb.RunInputs,
    versions: Mapping[str, object],
    caller: Caller,
    *,
    seed: int | None = None,
    trial: bool = False,
    warnings: Sequence[str] = (),
) -> pb.Run:
    """Queue a run of frozen inputs."""
    insert = runs.insert().values(
        id=uuid.uuid4().hex,
        market_id=market_id,
        stage=stage,
        state="queued",
        attempt=0,
        revision=1,
        versions={name: str(value) for name, value in {**versions, **VERSIONS}.items()},
        seed=seed,
        create_time=now(),
        created_by=caller.account,
        trial=trial,
        warnings=_abridged(warnings),
    )
    row = connection.execute(insert.returning(runs)).one()
    connection.execute(run_inputs.insert(), {"run_id": row.id, "body": inputs.SerializeToString()})
    return describe(row)


def _abridged(warnings: Sequence[str]) -> list[str]:
    more = len(warnings) - _MOST_WARNINGS
    return [*warnings[:_MOST_WARNINGS], *([f"and {more:,} more warnings"] if more > 0 else [])]


def find(connection: sa.Connection, run_id: str) -> Any:
    if row := connection.execute(runs.select().filter_by(id=run_id)).first():
        return row
    raise NotFoundError(f"there is no run {run_id!r}")


def describe(row: Any) -> pb.Run:
    return pb.Run(
        id=row.id,
        market_id=row.market_id,
        stage=row.stage,
        state=row.state,
        create_time=row.create_time,
        created_by=row.created_by,
        versions=[TextEntry(key=key, value=value) for key, value in row.versions.items()],
        progress=row.progress and pb.RunProgress.FromString(row.progress),
        failure=row.failure and pb.RunFailure.FromString(row.failure),
        published=row.publication == "done",
        waiting_for=row.waiting_for if row.state == "running" else "",
        seed=row.seed,
        trial=row.trial or None,
        warnings=row.warnings,
    )


def change(connection: sa.Connection, *conditions: Any, **values: object) -> list[Any]:
    """Update the runs that meet the conditions, and return them."""
    update = runs.update().where(*conditions).values(revision=runs.c.revision + 1, **values)
    return list(connection.execute(update.returning(runs)))


def claim(connection: sa.Connection, run_id: str) -> list[Any]:
    """Begin a run's next attempt, unless it has ended. The software may be newer than the run."""
    return change(
        connection,
        *_unended(run_id),
        state="running",
        attempt=runs.c.attempt + 1,
        versions={**find(connection, run_id).versions, **VERSIONS},
        waiting_for="",
    )


def cancel(connection: sa.Connection, run_id: str) -> list[Any]:
    return change(connection, *_unended(run_id), state="cancelled")


def _unended(run_id: str) -> tuple[Any, Any]:
    return runs.c.id == run_id, runs.c.state.in_(UNENDED)


def inputs_of(connection: sa.Connection, run_id: str) -> pb.RunInputs:
    find(connection, run_id)
    query = sa.select(run_inputs.c.body).filter_by(run_id=run_id)
    return pb.RunInputs.FromString(connection.execute(query).scalar_one())


def parts_of(connection: sa.Connection, run_id: str) -> list[OutcomePart]:
    query = sa.select(run_parts.c.body).filter_by(run_id=run_id).order_by(run_parts.c.position)
    return [OutcomePart.FromString(body) for body in connection.scalars(query)]


def parts_without_statements(connection: sa.Connection, run_id: str) -> list[OutcomePart]:
    """For a reader of prices and awards, since statements are the slowest part to decode."""
    return [part for part in parts_of(connection, run_id) if not part.HasField("statement")]


def save_parts(connection: sa.Connection, run_id: str, bodies: Sequence[bytes]) -> None:
    rows = [{"position": position, "body": body} for position, body in enumerate(bodies, 1)]
    connection.execute(run_parts.insert().values(run_id=run_id), rows)
