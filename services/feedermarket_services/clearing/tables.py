"""The clearing service's tables. Binary columns hold the API's protobuf messages."""

import sqlalchemy as sa

from feedermarket_services.database import SERIAL, new_metadata, required
from feedermarket_services.idempotency import answers_table
from feedermarket_services.spans import span_columns
from feedermarket_services.versions import versions_table

metadata = new_metadata()

answers = answers_table("clearing", metadata)
# By the id of their market. A version of the readings holds those of every site so far.
wholesale_prices = versions_table("clearing_wholesale_prices", metadata)
meter_readings = versions_table("clearing_meter_readings", metadata)
# By the id of their feeder.
calendars = versions_table("clearing_calendars", metadata)

markets = sa.Table(
    "clearing_markets",
    metadata,
    required("position", SERIAL, primary_key=True),
    required("id", sa.Text, unique=True),
    required("terms", sa.LargeBinary),
    required("state", sa.Text),
    # Set once, just before that run is published.
    sa.Column("clearing_run_id", sa.Text),
    required("create_time", sa.Text),
    required("created_by", sa.Text),
    sa.Column("feeder_id", sa.Text),
    *span_columns(),
    # A `Market` with its terms as amended, and all that has no column. `terms` stays as opened.
    sa.Column("body", sa.LargeBinary),
    sa.Index(None, "end_time"),
)

notices = sa.Table(
    "clearing_notices",
    metadata,
    # One more than the greatest so far, so that a reader who goes on after an id skips none.
    required("position", sa.BigInteger, primary_key=True, autoincrement=False),
    required("market_id", sa.Text, index=True),
    required("kind", sa.Text),
    required("audience", sa.Text),
    required("participant", sa.Text),
    required("is_open", sa.Boolean, index=True),
    # Whether it was resolved because its cause had gone, rather than by a person.
    required("lapsed", sa.Boolean),
    required("body", sa.LargeBinary),
)

# The days that calendars have opened.
days = sa.Table(
    "clearing_days",
    metadata,
    required("feeder_id", sa.Text, primary_key=True),
    required("day", sa.Text, primary_key=True),
    required("market_id", sa.Text, index=True),
    # "active"; "settled" while corrected readings are still looked for; or "over".
    required("state", sa.Text, index=True),
    # For each file, a mark of the content last taken; and the run whose purchase was sent.
    required("taken", sa.JSON),
)

runs = sa.Table(
    "clearing_runs",
    metadata,
    required("position", SERIAL, primary_key=True),
    required("id", sa.Text, unique=True),
    required("market_id", sa.Text, sa.ForeignKey(markets.c.id), index=True),
    required("stage", sa.Text),
    required("state", sa.Text, index=True),
    # How often it has been started. Only its latest attempt may write to it.
    required("attempt", sa.BigInteger),
    # Counts its changes, and is the cursor of those who watch it.
    required("revision", sa.BigInteger),
    required("versions", sa.JSON),
    sa.Column("seed", sa.BigInteger),
    sa.Column("waiting_for", sa.Text),
    sa.Column("progress", sa.LargeBinary),
    sa.Column("failure", sa.LargeBinary),
    # Null, "requested" or "done".
    sa.Column("publication", sa.Text, index=True),
    required("create_time", sa.Text),
    required("created_by", sa.Text),
    sa.Column("trial", sa.Boolean),
    sa.Column("warnings", sa.JSON),
)

run_inputs = sa.Table(
    "clearing_run_inputs",
    metadata,
    required("run_id", sa.Text, sa.ForeignKey(runs.c.id), primary_key=True),
    required("body", sa.LargeBinary),
)

run_parts = sa.Table(
    "clearing_run_parts",
    metadata,
    required("run_id", sa.Text, sa.ForeignKey(runs.c.id), primary_key=True),
    required("position", sa.BigInteger, primary_key=True),
    required("body", sa.LargeBinary),
)
