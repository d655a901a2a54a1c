"""Spans of time in tables and requests."""

from datetime import datetime
from typing import Any

import sqlalchemy as sa

from feedermarket.core.horizon import Horizon, Instant
from feedermarket.core.schema import Model
from feedermarket_services.clock import stamp


class Span(Model):
    """Either end may be open."""

    start: Instant | None = None
    end: Instant | None = None

    @classmethod
    def asked_in(cls, request: Any) -> "Span":
        return cls.parse({"start": request.start or None, "end": request.end or None})


def span_columns() -> list[sa.Column[str]]:
    return [sa.Column("start_time", sa.Text), sa.Column("end_time", sa.Text)]


def span_values(span: Horizon | Span) -> dict[str, str | None]:
    ends: dict[str, datetime | None] = {"start_time": span.start, "end_time": span.end}
    return {column: stamp(time) if time else None for column, time in ends.items()}


def overlaps(table: sa.Table, span: Horizon | Span) -> sa.ColumnElement[bool]:
    start, end = table.c.start_time, table.c.end_time
    return sa.and_(
        sa.or_(end.is_(None), end > stamp(span.start)) if span.start else sa.true(),
        sa.or_(start.is_(None), start < stamp(span.end)) if span.end else sa.true(),
    )
