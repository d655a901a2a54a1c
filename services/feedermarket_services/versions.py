"""Tables of documents that change by gaining a version."""

from collections.abc import Mapping
from typing import Any

import sqlalchemy as sa

from feedermarket_services.access import Caller
from feedermarket_services.database import SERIAL, now, required


def versions_table(name: str, metadata: sa.MetaData) -> sa.Table:
    return sa.Table(
        name,
        metadata,
        required("position", SERIAL, primary_key=True),
        required("id", sa.Text),
        required("version", sa.BigInteger),
        required("body", sa.LargeBinary),
        required("create_time", sa.Text),
        required("created_by", sa.Text),
        sa.UniqueConstraint("id", "version"),
    )


def find_version(connection: sa.Connection, table: sa.Table, name: str, version: int = 0) -> Any:
    """The row of one version of a document, or of its latest; None if there is none."""
    query = table.select().where(table.c.id == name)
    if version:
        query = query.where(table.c.version == version)
    return connection.execute(query.order_by(table.c.version.desc()).limit(1)).first()


def put_version(
    connection: sa.Connection, table: sa.Table, name: str, body: bytes, caller: Caller
) -> Any:
    """The row that holds a body: the latest version if that is the same, or else a new one."""
    latest = find_version(connection, table, name)
    if latest and latest.body == body:
        return latest
    insert = table.insert().values(
        id=name,
        version=latest.version + 1 if latest else 1,
        body=body,
        create_time=now(),
        created_by=caller.account,
    )
    return connection.execute(insert.returning(table)).one()


def upsert(
    connection: sa.Connection, table: sa.Table, key: Mapping[str, Any], values: Mapping[str, Any]
) -> None:
    """For a table that keeps only the latest version, in the place of the first."""
    if not connection.execute(table.update().filter_by(**key), values).rowcount:
        connection.execute(table.insert(), {**key, **values})
