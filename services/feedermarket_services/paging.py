"""Pages of rows, bounded in number and in bytes, and the tokens that lead from one to the next."""

import re
from dataclasses import dataclass
from typing import Any, TypeVar

import sqlalchemy as sa
from google.protobuf.message import Message

from feedermarket.api.v1.common_pb2 import Page
from feedermarket.core.errors import InputError, Problem
from feedermarket_services.database import Work

M = TypeVar("M", bound=Message)

MAX_PAGE_ITEMS = 1000
# Half of what a gRPC client accepts by default.
MAX_PAGE_BYTES = 2 * 2**20


@dataclass(frozen=True)
class Rows:
    rows: list[Any]
    next_token: str

    def bodies(self, message_type: type[M]) -> list[M]:
        """The messages in the rows' `body` column."""
        return [message_type.FromString(row.body) for row in self.rows]


def read_position(text: str, field: str) -> int:
    """The position that a page token or a stream cursor stands for; 0 is before the first."""
    if not re.fullmatch(r"[0-9]{0,18}", text):
        raise InputError([Problem(field, "is not one that this service gave out")])
    return int(text or 0)


def page_of(query: Any, position: sa.ColumnElement[Any], page: Page) -> Work[Rows]:
    """Reads a page of a query in the order of `position`, a column of unique positive numbers."""
    size = min(page.size or MAX_PAGE_ITEMS, MAX_PAGE_ITEMS)
    query = (
        query.add_columns(position.label("page_position"))
        .where(position > read_position(page.token, "page.token"))
        .order_by(position)
        .limit(size + 1)
    )

    def read(connection: sa.Connection) -> Rows:
        rows: list[Any] = []
        total_bytes = 0
        with connection.execute(query, execution_options={"stream_results": True}) as found:
            for row in found:
                total_bytes += sum(len(value) for value in row if isinstance(value, bytes | str))
                if len(rows) == size or (rows and total_bytes > MAX_PAGE_BYTES):
                    return Rows(rows, str(rows[-1].page_position))
                rows.append(row)
        return Rows(rows, "")

    return read
