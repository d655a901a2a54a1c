"""The bids service's tables. A `body` is the protobuf message that the API returns."""

import sqlalchemy as sa

from feedermarket_services.database import SERIAL, Lookup, new_metadata, required
from feedermarket_services.idempotency import answers_table
from feedermarket_services.spans import span_columns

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

# The changes to a resource. Its row above is how it stands before them all.
resource_changes = sa.Table(
    "bids_resource_changes",
    metadata,
    required("position", SERIAL, primary_key=True),
    required("feeder_id", sa.Text),
    required("id", sa.Text),
    required("start_time", sa.Text),
    required("body", sa.LargeBinary),
    sa.UniqueConstraint("feeder_id", "id", "start_time"),
)

# By participant too, so that a resource's next owner can have its own ready.
standing_bids = sa.Table(
    "bids_standing",
    metadata,
    required("position", SERIAL, primary_key=True),
    required("feeder_id", sa.Text),
    required("id", sa.Text),
    required("participant", sa.Text),
    required("body", sa.LargeBinary),
    sa.UniqueConstraint("feeder_id", "id", "participant"),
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
    sa.Column("feeder_id", sa.Text),
    *span_columns(),
    # "provisional" until its market is known to exist, then null, or "cancelled".
    sa.Column("state", sa.Text),
    # In place of the time in its terms, once it has been reopened. Empty for no time.
    sa.Column("gate_close_time", sa.Text),
    # How often it has been corrected or reopened.
    required("amendments", sa.BigInteger, server_default="0"),
    sa.Index(None, "end_time"),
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

_other = revisions.alias("other")
is_latest = ~sa.exists().where(
    _other.c.market_id == revisions.c.market_id,
    _other.c.bid_id == revisions.c.bid_id,
    _other.c.revision > revisions.c.revision,
)
# The revisions that are in their books.
is_current = is_latest & ~revisions.c.withdrawn


def last_revisions(*columns: str, with_withdrawals: bool = True) -> Lookup:
    """Of some bids in the market `market_id`, in a time that their histories do not lengthen."""
    first = revisions.alias("first_revision")
    last = sa.select(_other.c.position).where(
        _other.c.market_id == first.c.market_id,
        _other.c.bid_id == first.c.bid_id,
        sa.true() if with_withdrawals else ~_other.c.withdrawn,
    )
    position = last.order_by(_other.c.revision.desc()).limit(1).correlate(first).scalar_subquery()
    query = sa.select(*revisions.c[columns]).join_from(
        first, revisions, revisions.c.position == position
    )
    is_first = first.c.market_id == sa.bindparam("market_id"), first.c.revision == 1
    return Lookup(query.where(*is_first), first.c.bid_id)
