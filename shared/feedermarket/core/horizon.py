"""A market's periods, the clock that labels them and the money that prices them."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import cache
from importlib.resources import files
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, model_validator

from feedermarket.core.schema import CheckedModel, Count, Fault, peek, unwritten

MIN_PERIOD_MINUTES = 5
# A week of five-minute periods, with the hour that autumn adds.
MAX_PERIODS = 7 * 288 + 12


def at_offset(instant: datetime, zone: tzinfo | None = None) -> datetime:
    """An instant at the fixed offset that a zone, by default its own, has then.

    Python compares and subtracts times in one zone by the wall clock. At fixed offsets it counts
    elapsed time, across a clock change too.
    """
    local = instant.astimezone(UTC).astimezone(zone) if zone else instant
    offset = local.utcoffset()
    return local.replace(tzinfo=timezone(offset) if offset else UTC, fold=0)


def day_span(day: date, zone: tzinfo) -> tuple[datetime, datetime]:
    """When a calendar date begins and ends in a zone, at fixed offsets.

    Where the clocks show midnight twice, a day begins at the first. Where they skip it, it begins
    as they jump.
    """
    start, end = (datetime.combine(day + timedelta(days), time(), zone) for days in (0, 1))
    return at_offset(start, zone), at_offset(end, zone)


@cache
def zone_names() -> dict[str, str]:
    """Every IANA name, by its lower case. The system's own list differs between machines."""
    return {name.lower(): name for name in files("tzdata").joinpath("zones").read_text().split()}


def read_zone_name(value: Any) -> str:
    """An IANA zone's name in its own letter case, or a `ValueError`."""
    if name := zone_names().get(str(value).strip().lower().replace(" ", "_")):
        return name
    raise ValueError(f"must be a time zone such as Europe/Berlin, not {value!r:.40}")


def read_zone(text: str) -> tzinfo:
    """A zone from its IANA name or from a fixed offset, or a `ValueError`."""
    try:
        if text.startswith(("+", "-")):
            return datetime.strptime(text, "%z").tzinfo or UTC
        return ZoneInfo(read_zone_name(text))
    except ValueError:
        raise ValueError("must be a name such as America/New_York, or such as -05:00") from None


def name_of(zone: tzinfo) -> str | None:
    """A zone's IANA name; None for a fixed offset."""
    return zone.key if isinstance(zone, ZoneInfo) else None


def read_currency(value: Any) -> str:
    """An ISO 4217 code in capitals, or a `ValueError`."""
    if isinstance(value, str) and re.fullmatch(r"[A-Za-z]{3}", code := value.strip()):
        return code.upper()
    raise ValueError(f"must be a currency's three-letter code, such as EUR, not {value!r:.40}")


def _read_instant(value: Any) -> datetime:
    try:
        instant = datetime.fromisoformat(value.upper()) if isinstance(value, str) else value
    except ValueError:
        instant = None
    if not isinstance(instant, datetime) or instant.utcoffset() is None:
        raise ValueError("must be a time with an offset, such as 2026-07-01T00:00:00-04:00")
    if not 1900 <= instant.year <= 9000:
        raise ValueError("must lie between the years 1900 and 9000")
    return at_offset(instant)


def times_out_of_order(data: object, first_key: str, last_key: str) -> Iterator[Fault]:
    """A fault if one raw time is not before another."""
    with suppress(ValueError):
        if _read_instant(peek(data, first_key)) >= _read_instant(peek(data, last_key)):
            yield (last_key,), f"must be after {first_key}"


def _read_day(value: Any) -> date:
    day = value
    # Not with slashes after the day or month, where either may come first.
    for form in ("%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d %b %Y", "%d %B %Y"):
        with suppress(ValueError):
            day = datetime.strptime(str(value).strip(), form).replace(tzinfo=UTC).date()
    if type(day) is date and 1900 < day.year < 9000:
        return day
    raise ValueError(f"must be a date such as 2026-07-01, not {value!r:.40}")


Day = Annotated[date, BeforeValidator(_read_day)]
Instant = Annotated[datetime, BeforeValidator(_read_instant)]
ZoneName = Annotated[str, BeforeValidator(read_zone_name)]
Currency = Annotated[str, BeforeValidator(read_currency)]


class Horizon(CheckedModel):
    """Equal periods from a start. A day has as many as fit it: 23, 24 or 25 hours' worth."""

    start: Instant
    period_minutes: Annotated[Count, Field(ge=MIN_PERIOD_MINUTES, le=7 * 24 * 60)]
    periods: Annotated[Count, Field(ge=1, le=MAX_PERIODS)]
    # Times are given on this zone's clock. With none, they all keep the offset of `start`.
    timezone: ZoneName | None = unwritten(None)
    currency: Currency | None = unwritten(None)

    @model_validator(mode="after")
    def _start_on_the_local_clock(self) -> Self:
        vars(self)["start"] = self.period_start(0)
        return self

    @property
    def zone(self) -> ZoneInfo | None:
        return ZoneInfo(self.timezone) if self.timezone else None

    @property
    def period_hours(self) -> float:
        return self.period_minutes / 60

    @property
    def end(self) -> datetime:
        return self.period_start(self.periods)

    def period_start(self, period: int) -> datetime:
        """When a period, counted from 0, begins, at the offset that `timezone` has then."""
        return at_offset(self.start + timedelta(minutes=period * self.period_minutes), self.zone)
