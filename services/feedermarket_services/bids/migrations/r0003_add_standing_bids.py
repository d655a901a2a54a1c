"""Keep standing bids and resources' changes, and let a book be reopened, corrected or cancelled."""

import sqlalchemy as sa
from alembic import op

from feedermarket_services.migrations.spans import add_market_spans

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    add_market_spans("bids_books", "market_id")
    for column in "state", "gate_close_time":
        op.add_column("bids_books", sa.Column(column, sa.Text(), nullable=True))
    amendments = sa.Column("amendments", sa.BigInteger(), nullable=False, server_default="0")
    op.add_column("bids_books", amendments)
    for name, third in ("bids_resource_changes", "start_time"), ("bids_standing", "participant"):
        op.create_table(
            name,
            sa.Column(
                "position", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False
            ),
            sa.Column("feeder_id", sa.Text(), nullable=False),
            sa.Column("id", sa.Text(), nullable=False),
            sa.Column(third, sa.Text(), nullable=False),
            sa.Column("body", sa.LargeBinary(), nullable=False),
            sa.PrimaryKeyConstraint("position", name=f"pk_{name}_position"),
            sa.UniqueConstraint("feeder_id", "id", third, name=f"uq_{name}_feeder_id_id_{third}"),
        )
