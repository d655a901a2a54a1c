"""What each site produced, hour by hour."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, tzinfo
from typing import Self

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.core.errors import InputError
from feedermarket.core.horizon import day_span

HOUR = timedelta(hours=1)
MAX_SITES = 2000
MAX_SITE_HOURS = 30_000_000


@dataclass(frozen=True)
class SiteOutput:
    """One site's mean output over intervals of an hour or less, which begin at POSIX times."""

    site: str
    capacity_mw: float
    zone: tzinfo
    start_s: Floats
    length_s: float
    output_mw: Floats


@dataclass(frozen=True)
class History:
    """Hours by sites from `start`, with NaN where there is no reading. `zone` bounds a day."""

    sites: tuple[str, ...]
    capacity_mw: Floats
    zone: tzinfo
    start: datetime
    output_mw: Floats

    @classmethod
    def of(cls, readings: Sequence[SiteOutput], zone: tzinfo) -> Self:
        """Hourly means. An hour that the readings do not cover whole is missing."""
        first = datetime.fromtimestamp(min(site.start_s.min() for site in readings), zone)
        start = first.replace(minute=0, second=0, microsecond=0).astimezone(UTC)
        end_s = max(site.start_s.max() + site.length_s for site in readings)
        hours = int(np.ceil((end_s - start.timestamp()) / 3600))
        if len(readings) > MAX_SITES or hours * len(readings) > MAX_SITE_HOURS:
            raise InputError(
                f"{len(readings):,} sites over {hours:,} hours from {start.date()} are past the "
                f"limit of {MAX_SITES:,} sites or {MAX_SITE_HOURS:,} site-hours"
            )
        output_mw = np.column_stack([_hourly(site, start, hours) for site in readings])
        capacity_mw = np.array([site.capacity_mw for site in readings])
        # An inverter draws a little at night, and may pass its rating a little at noon.
        output_mw = output_mw.clip(0, capacity_mw)
        return cls(tuple(site.site for site in readings), capacity_mw, zone, start, output_mw)

    def midnight(self, day: date) -> datetime:
        return day_span(day, self.zone)[0]

    def hour_of(self, day: date) -> int:
        """The row in which a day begins, which may lie outside the history."""
        return (self.midnight(day) - self.start) // HOUR

    def day_of(self, hour: int) -> date:
        return (self.start + hour * HOUR).astimezone(self.zone).date()

    @property
    def last_day(self) -> date:
        return self.day_of(len(self.output_mw) - 1)

    def between(self, first: int, end: int) -> Floats:
        """The rows from `first` up to `end`, with NaN outside the history."""
        hours = np.arange(first, end)
        inside = (hours >= 0) & (hours < len(self.output_mw))
        return np.where(inside[:, None], self.output_mw.take(hours, axis=0, mode="clip"), np.nan)


def _hourly(site: SiteOutput, start: datetime, hours: int) -> Floats:
    hour, into_s = np.divmod(site.start_s - start.timestamp(), 3600)
    # An interval may run on into the next hour.
    own_s = np.minimum(site.length_s, 3600 - into_s)
    rows = np.append(hour, hour + 1).astype(int)
    weight_s = np.append(own_s, site.length_s - own_s)
    covered_s = np.bincount(rows, weight_s, hours)[:hours]
    energy = np.bincount(rows, weight_s * np.tile(site.output_mw, 2), hours)[:hours]
    return np.where(covered_s >= 3599, energy / np.maximum(covered_s, 1), np.nan)
