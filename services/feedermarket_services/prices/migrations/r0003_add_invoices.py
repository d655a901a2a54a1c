"""Keep invoices, a publication's last resort and currency, and each resource's Mvar per MW."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    for column in "last_resort", "currency":
        op.add_column("prices_publications", sa.Column(column, sa.Text(), nullable=True))
    op.add_column("prices_owners", sa.Column("q_ratio", sa.Double(), nullable=True))
    op.create_table(
        "prices_billings",
        sa.Column("position", sa.BigInteger(), nullable=False, autoincrement=False),
        sa.Column("feeder_id", sa.Text(), nullable=False),
        sa.Column("first_day", sa.Text(), nullable=False),
        sa.Column("last_day", sa.Text(), nullable=False),
        sa.Column("key", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("position", name="pk_prices_billings_position"),
        sa.UniqueConstraint("key", name="uq_prices_billings_key"),
    )
    op.create_table(
        "prices_billed",
        sa.Column("market_id", sa.Text(), nullable=False),
        sa.Column("billing", sa.BigInteger(), nullable=False),
        sa.Column("publication", sa.BigInteger(), nullable=True),
        sa.PrimaryKeyConstraint("market_id", "billing", name="pk_prices_billed_market_id_billing"),
        sa.ForeignKeyConstraint(
            ["billing"], ["prices_billings.position"], name="fk_prices_billed_billing"
        ),
        sa.ForeignKeyConstraint(
            ["publication"], ["prices_publications.position"], name="fk_prices_billed_publication"
        ),
    )
    op.create_table(
        "prices_invoices",
        sa.Column("number", sa.BigInteger(), nullable=False, autoincrement=False),
        sa.Column("billing", sa.BigInteger(), nullable=False, index=True),
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("account", sa.Text(), nullable=False, index=True),
        sa.Column("body", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("number", name="pk_prices_invoices_number"),
        sa.ForeignKeyConstraint(
            ["billing"], ["prices_billings.position"], name="fk_prices_invoices_billing"
        ),
    )
