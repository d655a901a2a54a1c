"""Writing publications, and finding them and their parts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import sqlalchemy as sa

from feedermarket.api.outcomes import market_kind_of
from feedermarket.api.status import ConflictError, NotFoundError
from feedermarket.api.v1 import prices_pb2 as pb
from feedermarket.api.v1.common_pb2 import Page
from feedermarket.api.v1.results_pb2 import Correction, OutcomePart
from feedermarket.grid.places import Place
from feedermarket_services.database import now
from feedermarket_services.paging import Rows, page_of, read_position
from feedermarket_services.prices.corrections import compare
from feedermarket_services.prices.tables import corrections, owners, parts, publications

_PLACE_COLUMNS = *Place._fields, "q_ratio"


class Placing(NamedTuple):
    """All that a resource's prices depend on."""

    place: Place
    q_ratio: float


# One participant's by id, each with where it connects if that was recorded.
Bids = dict[str, Placing | None]


@dataclass(frozen=True)
class Parts:
    """A page of one publication's parts."""

    publication: int
    kind: str
    parts: list[OutcomePart]
    next_token: str


def publish(
    connection: sa.Connection, header: pb.PublishHeader, outcome: Sequence[OutcomePart]
) -> pb.Publication:
    """Store a run's outcome whole, unless it is there already."""
    # Read first: whatever another writer commits after this makes the insert fail and start again.
    position = last_position(connection) + 1
    same_stage = publications.select().filter_by(market_id=header.market_id, stage=header.stage)
    earlier = connection.execute(same_stage.order_by(publications.c.version)).all()
    for row in earlier:
        if row.run_id == header.run_id:
            return describe(row)
    if earlier and header.stage == "clearing":
        raise ConflictError(f"market {header.market_id!r} has already published its clearing")
    insert = publications.insert().values(
        position=position,
        market_id=header.market_id,
        kind=market_kind_of(outcome[0]),
        stage=header.stage,
        version=len(earlier) + 1,
        run_id=header.run_id,
        create_time=now(),
        last_resort=header.last_resort or None,
        currency=header.currency or None,
    )
    row = connection.execute(insert.returning(publications)).one()
    part_rows = [
        {
            "position": index,
            "section": part.WhichOneof("part"),
            "role": part.statement.role,
            "account": part.statement.account,
            "body": part.SerializeToString(),
        }
        for index, part in enumerate(outcome, 1)
    ]
    owner_rows = _owner_rows(header)
    changes = _correction_rows(connection, earlier[-1], outcome) if earlier else []
    for table, rows in ((parts, part_rows), (owners, owner_rows), (corrections, changes)):
        if rows:
            connection.execute(table.insert().values(publication=position), rows)
    return describe(row)


def _owner_rows(header: pb.PublishHeader) -> list[dict[str, Any]]:
    places = {place.id: place for place in header.places}
    return [
        {"resource": entry.key, "participant": entry.value}
        | {name: getattr(places.get(entry.key), name, "") or None for name in _PLACE_COLUMNS}
        for entry in header.owners
    ]


def _correction_rows(
    connection: sa.Connection, previous: Any, outcome: Sequence[OutcomePart]
) -> list[dict[str, Any]]:
    query = sa.select(parts.c.body).filter_by(publication=previous.position, section="statement")
    before = map(OutcomePart.FromString, connection.scalars(query.order_by(parts.c.position)))
    return [
        {
            "position": index,
            "role": piece.role,
            "account": piece.account,
            "body": piece.SerializeToString(),
        }
        for index, piece in enumerate(compare(before, outcome, previous.version + 1), 1)
    ]


def last_position(connection: sa.Connection) -> int:
    return connection.scalar(sa.func.max(publications.c.position).select()) or 0


def describe(row: Any) -> pb.Publication:
    return pb.Publication(
        market_id=row.market_id,
        stage=row.stage,
        version=row.version,
        run_id=row.run_id,
        create_time=row.create_time,
        cursor=str(row.position),
        kind=row.kind,
        last_resort=row.last_resort,
        currency=row.currency,
    )


def of_market(market_id: str) -> Any:
    """The query for one market's publications, or for all."""
    query = publications.select()
    return query.filter_by(market_id=market_id) if market_id else query


def find(connection: sa.Connection, which: pb.PublicationQuery, at_position: int = 0) -> Any:
    """The latest publication that matches."""
    wanted = {"stage": which.stage, "version": which.version, "position": at_position}
    query = (
        publications.select()
        .filter_by(market_id=which.market_id, **{key: one for key, one in wanted.items() if one})
        .order_by(publications.c.position.desc())
    )
    if row := connection.execute(query.limit(1)).first():
        return row
    what = (which.stage or "outcome") + (f" of version {which.version}" if which.version else "")
    raise NotFoundError(f"market {which.market_id!r} has published no {what}")


def read_parts(
    connection: sa.Connection, which: pb.PublicationQuery, page: Page, **columns: str
) -> Parts:
    """A page of the parts with some values in their columns."""
    publication, found = _pinned_page(connection, parts, which, page, columns)
    return Parts(
        publication.position, publication.kind, found.bodies(OutcomePart), found.next_token
    )


def read_corrections(
    connection: sa.Connection, which: pb.PublicationQuery, page: Page, **columns: str
) -> pb.ListCorrectionsResponse:
    """A page of a settlement's corrections, of all accounts or of the one in `columns`."""
    _, found = _pinned_page(connection, corrections, which, page, columns)
    pieces = found.bodies(Correction)
    return pb.ListCorrectionsResponse(corrections=pieces, next_page_token=found.next_token)


def _pinned_page(
    connection: sa.Connection,
    table: sa.Table,
    which: pb.PublicationQuery,
    page: Page,
    columns: dict[str, str],
) -> tuple[Any, Rows]:
    """The token names the publication, so that a version published meanwhile is not mixed in."""
    pinned, _, token = page.token.rpartition("-")
    publication = find(connection, which, read_position(pinned, "page.token"))
    query = sa.select(table.c.body).filter_by(publication=publication.position, **columns)
    # Given the bare column, SQLite walks the whole publication in order, not the account's index.
    position = table.c.position + 0 if "account" in columns else table.c.position
    found = page_of(query, position, Page(size=page.size, token=token))(connection)
    next_token = found.next_token and f"{publication.position}-{found.next_token}"
    return publication, Rows(found.rows, next_token)


def bids_in(connection: sa.Connection, publication: int) -> dict[str, Bids]:
    """By participant."""
    found: dict[str, Bids] = {}
    for row in connection.execute(owners.select().filter_by(publication=publication)):
        placing = Placing(Place(row.bus, row.phases, row.connection), row.q_ratio or 0.0)
        found.setdefault(row.participant, {})[row.resource] = placing if row.bus else None
    return found
