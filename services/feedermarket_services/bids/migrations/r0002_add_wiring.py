"""Give each book the phases of its feeder's buses. Earlier books are on balanced feeders."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("bids_books", sa.Column("wiring", sa.JSON(), nullable=True))
