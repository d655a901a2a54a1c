"""The bids service's tables. A `body` is the protobuf message that the API returns."""

import sqlalchemy as sa

from feedermarket_services.database import SERIAL, new_metadata, required
from feedermarket_services.idempotency import answers_table

metadata = new_metadata()

answers = answers_table("bids", metadata)

participants = sa.Table(
    "bids_participants",
    metadata,
    required("position", SERIAL, primary_key=True),
    required("id", sa.Text, unique=True),
    required("body", sa.LargeBinary),
)

resources = sa.Table(
    "bids_resources",
    metadata,
    required("position", SERIAL, primary_key=True),
    required("feeder_id", sa.Text),
    required("id", sa.Text),
    required("participant", sa.Text, sa.ForeignKey(participants.c.id)),
    required("body", sa.LargeBinary),
    sa.UniqueConstraint("feeder_id", "id"),
)

# Only ever added to: a row when a token is issued, and another if it is revoked.
tokens = sa.Table(
    "bids_tokens",
    metadata,
    # One more than the greatest so far, so that rows appear in this order and a cursor skips none.
    required("position", sa.BigInteger, primary_key=True, autoincrement=False),
    required("id", sa.Text),
    required("revoked", sa.Boolean),
    required("account", sa.Text),
    required("body", sa.LargeBinary),
    sa.UniqueConstraint("id", "revoked"),
)

books = sa.Table(
    "bids_books",
    metadata,
    required("market_id", sa.Text, primary_key=True),
    required("terms", sa.LargeBinary),
    # Those of the market's feeder, so that bidding needs no other service.
    required("buses", sa.JSON),
    sa.Column("close_time", sa.Text),
    # The phases of those buses, as `Buses` holds them.
    sa.Column("wiring", sa.JSON),
)

# Only ever added to.
revisions = sa.Table(
    "bids_revisions",
    metadata,
    required("position", SERIAL, primary_key=True),
    required("market_id", sa.Text, sa.ForeignKey(books.c.market_id)),
    required("bid_id", sa.Text),
    required("revision", sa.BigInteger),
    required("participant", sa.Text, sa.ForeignKey(participants.c.id)),
    required("withdrawn", sa.Boolean),
    required("body", sa.LargeBinary),
    sa.UniqueConstraint("market_id", "bid_id", "revision"),
    sa.Index(None, "market_id", "position"),
)
