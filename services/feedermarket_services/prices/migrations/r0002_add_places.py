"""Record where each published resource connects. Earlier publications do not say."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    for name in "bus", "phases", "connection":
        op.add_column("prices_owners", sa.Column(name, sa.Text(), nullable=True))
