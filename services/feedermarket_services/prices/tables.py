"""The prices service's tables, which are only ever added to."""

import sqlalchemy as sa

from feedermarket_services.database import new_metadata, required

metadata = new_metadata()

publications = sa.Table(
    "prices_publications",
    metadata,
    # One more than the greatest so far, not a database sequence. Publications then become visible
    # in this order, which is what lets a cursor skip none.
    required("position", sa.BigInteger, primary_key=True, autoincrement=False),
    required("market_id", sa.Text),
    required("kind", sa.Text),
    required("stage", sa.Text),
    required("version", sa.BigInteger),
    required("run_id", sa.Text, unique=True),
    required("create_time", sa.Text),
    sa.Column("last_resort", sa.Text),
    sa.Column("currency", sa.Text),
    sa.UniqueConstraint("market_id", "stage", "version"),
)

parts = sa.Table(
    "prices_parts",
    metadata,
    required(
        "publication", sa.BigInteger, sa.ForeignKey(publications.c.position), primary_key=True
    ),
    required("position", sa.BigInteger, primary_key=True),
    # Which field of the `OutcomePart` in `body` is set, and whose it is if it is a statement.
    required("section", sa.Text),
    required("role", sa.Text),
    required("account", sa.Text),
    required("body", sa.LargeBinary),
    sa.Index(None, "publication", "section", "account"),
)

owners = sa.Table(
    "prices_owners",
    metadata,
    required(
        "publication", sa.BigInteger, sa.ForeignKey(publications.c.position), primary_key=True
    ),
    required("participant", sa.Text, primary_key=True),
    required("resource", sa.Text, primary_key=True),
    # Where a day-ahead resource connects, as its bid states it.
    sa.Column("bus", sa.Text),
    sa.Column("phases", sa.Text),
    sa.Column("connection", sa.Text),
    sa.Column("q_ratio", sa.Double),
)

# How each settlement differs from the version before it. A `body` is a piece of a `Correction`.
corrections = sa.Table(
    "prices_corrections",
    metadata,
    required(
        "publication", sa.BigInteger, sa.ForeignKey(publications.c.position), primary_key=True
    ),
    required("position", sa.BigInteger, primary_key=True),
    required("role", sa.Text),
    required("account", sa.Text),
    required("body", sa.LargeBinary),
    sa.Index(None, "publication", "account"),
)

# Each time that invoices were issued.
billings = sa.Table(
    "prices_billings",
    metadata,
    # One more than the greatest so far, so that of two at once the second starts again.
    required("position", sa.BigInteger, primary_key=True, autoincrement=False),
    required("feeder_id", sa.Text),
    required("first_day", sa.Text),
    required("last_day", sa.Text),
    sa.Column("key", sa.Text, unique=True),
)

# The publication that a billing brought a market's accounts up to; null if it was cancelled.
billed = sa.Table(
    "prices_billed",
    metadata,
    required("market_id", sa.Text, primary_key=True),
    required("billing", sa.BigInteger, sa.ForeignKey(billings.c.position), primary_key=True),
    sa.Column("publication", sa.BigInteger, sa.ForeignKey(publications.c.position)),
)

invoices = sa.Table(
    "prices_invoices",
    metadata,
    required("number", sa.BigInteger, primary_key=True, autoincrement=False),
    required("billing", sa.BigInteger, sa.ForeignKey(billings.c.position), index=True),
    required("role", sa.Text),
    required("account", sa.Text, index=True),
    required("body", sa.LargeBinary),
)
