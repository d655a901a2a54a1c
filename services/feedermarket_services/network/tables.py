"""The network service's tables."""

import sqlalchemy as sa

from feedermarket_services.database import SERIAL, new_metadata, required
from feedermarket_services.idempotency import answers_table
from feedermarket_services.spans import span_columns
from feedermarket_services.versions import versions_table

metadata = new_metadata()

answers = answers_table("network", metadata)
feeders = versions_table("network_feeders", metadata)
# By the id of their market.
forecasts = versions_table("network_forecasts", metadata)

outages = sa.Table(
    "network_outages",
    metadata,
    required("position", SERIAL, primary_key=True),
    required("feeder_id", sa.Text),
    required("id", sa.Text),
    *span_columns(),
    required("body", sa.LargeBinary),
    sa.UniqueConstraint("feeder_id", "id"),
)
