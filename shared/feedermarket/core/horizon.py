"""A market's periods."""

from datetime import UTC, datetime, timedelta, timezone
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from feedermarket.core.schema import CheckedModel, Count

# A week of five-minute periods, with the hour that autumn adds.
MAX_PERIODS = 7 * 288 + 12


def _read_instant(value: Any) -> datetime:
    try:
        instant = datetime.fromisoformat(value.upper()) if isinstance(value, str) else value
    except ValueError:
        instant = None
    if not isinstance(instant, datetime) or (offset := instant.utcoffset()) is None:
        raise ValueError("must be a time with an offset, such as 2026-07-01T00:00:00-04:00")
    if not 1900 <= instant.year <= 9000:
        raise ValueError("must lie between the years 1900 and 9000")
    # A fixed offset makes adding minutes mean elapsed time, across a clock change too.
    return instant.replace(tzinfo=timezone(offset) if offset else UTC)


Instant = Annotated[datetime, BeforeValidator(_read_instant)]


class Horizon(CheckedModel):
    """Equal periods from a start. A day has as many as fit it: 23, 24 or 25 hours' worth."""

    start: Instant
    period_minutes: Annotated[Count, Field(ge=5, le=7 * 24 * 60)]
    periods: Annotated[Count, Field(ge=1, le=MAX_PERIODS)]

    @property
    def period_hours(self) -> float:
        return self.period_minutes / 60

    def period_start(self, period: int) -> datetime:
        """When a period, counted from 0, begins."""
        return self.start + timedelta(minutes=period * self.period_minutes)
