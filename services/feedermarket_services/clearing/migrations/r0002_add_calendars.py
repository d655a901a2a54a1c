"""Keep calendars and notices, markets' amendments, and runs' warnings."""

import sqlalchemy as sa
from alembic import op

from feedermarket_services.migrations.spans import add_market_spans

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    add_market_spans("clearing_markets", "id")
    op.add_column("clearing_markets", sa.Column("body", sa.LargeBinary(), nullable=True))
    op.add_column("clearing_runs", sa.Column("trial", sa.Boolean(), nullable=True))
    op.add_column("clearing_runs", sa.Column("warnings", sa.JSON(), nullable=True))
    op.create_table(
        "clearing_calendars",
        sa.Column("position", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("version", sa.BigInteger(), nullable=False),
        sa.Column("body", sa.LargeBinary(), nullable=False),
        sa.Column("create_time", sa.Text(), nullable=False),
        sa.Column("created_by", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("position", name="pk_clearing_calendars_position"),
        sa.UniqueConstraint("id", "version", name="uq_clearing_calendars_id_version"),
    )
    op.create_table(
        "clearing_days",
        sa.Column("feeder_id", sa.Text(), nullable=False),
        sa.Column("day", sa.Text(), nullable=False),
        sa.Column("market_id", sa.Text(), nullable=False, index=True),
        sa.Column("state", sa.Text(), nullable=False, index=True),
        sa.Column("taken", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("feeder_id", "day", name="pk_clearing_days_feeder_id_day"),
    )
    op.create_table(
        "clearing_notices",
        sa.Column("position", sa.BigInteger(), nullable=False, autoincrement=False),
        sa.Column("market_id", sa.Text(), nullable=False, index=True),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("audience", sa.Text(), nullable=False),
        sa.Column("participant", sa.Text(), nullable=False),
        sa.Column("is_open", sa.Boolean(), nullable=False, index=True),
        sa.Column("lapsed", sa.Boolean(), nullable=False),
        sa.Column("body", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("position", name="pk_clearing_notices_position"),
    )
