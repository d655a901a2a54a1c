"""For the revisions that give stored markets their feeder and their span of time as columns."""

from datetime import UTC, datetime, timedelta

import sqlalchemy as sa
from alembic import op

from feedermarket.api.v1.market_pb2 import MarketTerms


def add_market_spans(name: str, key: str) -> None:
    """To a table that has `terms`, and a market's id under `key`."""
    added = "feeder_id", "start_time", "end_time"
    for column in added:
        op.add_column(name, sa.Column(column, sa.Text(), nullable=True))
    op.create_index(f"ix_{name}_end_time", name, ["end_time"])
    table = sa.table(name, *map(sa.column, (key, "terms", *added)))
    connection = op.get_bind()
    for market_id in connection.scalars(sa.select(table.c[key])).all():
        own = table.c[key] == market_id
        terms = MarketTerms.FromString(
            connection.execute(sa.select(table.c.terms).where(own)).scalar_one()
        )
        horizon = terms.auction if terms.HasField("auction") else terms.day_ahead
        start = datetime.fromisoformat(horizon.start).astimezone(UTC)
        end = start + timedelta(minutes=horizon.periods * horizon.period_minutes)
        times = (time.isoformat(timespec="microseconds") for time in (start, end))
        values = dict(zip(added, (terms.feeder_id, *times), strict=True))
        connection.execute(table.update().where(own).values(values))
