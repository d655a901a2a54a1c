"""Time zones as price files name them, and those that fit a file that names none."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, time, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from feedermarket.core.horizon import zone_names

EASTERN = ZoneInfo("America/New_York")
CENTRAL = ZoneInfo("America/Chicago")
PACIFIC = ZoneInfo("America/Los_Angeles")
# The coupled auction's delivery day is Central European in every bidding zone.
CENTRAL_EUROPEAN = ZoneInfo("Europe/Brussels")

# Of zones whose clocks agree, one of these is named if it can be.
_FAMILIAR = (
    *(zone.key for zone in (CENTRAL_EUROPEAN, EASTERN, CENTRAL, PACIFIC)),
    *("Europe/London", "Europe/Athens", "America/Denver", "Australia/Sydney", "Pacific/Auckland"),
)
# Further out, one instant is midnight of two dates, on either side of the date line.
_WESTMOST, _EASTMOST = timedelta(hours=-10), timedelta(hours=13, minutes=45)


def zone_of_offsets(starts: Sequence[datetime]) -> tzinfo | None:
    """A clock that shows each of these times as it is written; None if there is none."""
    if len(offsets := {start.utcoffset() for start in starts}) == 1:
        return timezone(offset) if (offset := offsets.pop()) else UTC
    for zone in _all_zones():
        if all(start.astimezone(zone).utcoffset() == start.utcoffset() for start in starts):
            return zone
    return None


def zones_of_days(start: datetime, end: datetime) -> list[ZoneInfo]:
    """The zones in which a span runs from one midnight to another."""
    return [
        zone
        for zone in _all_zones()
        if start.astimezone(zone).time() == end.astimezone(zone).time() == time()
        and _WESTMOST <= (start.astimezone(zone).utcoffset() or timedelta()) <= _EASTMOST
    ]


def _all_zones() -> Iterator[ZoneInfo]:
    # The other names are aliases, or belong to no place with a market.
    regions = "Africa/", "America/", "Asia/", "Atlantic/", "Australia/", "Europe/", "Pacific/"
    others = sorted(name for name in zone_names().values() if name.startswith(regions))
    return map(ZoneInfo, dict.fromkeys([*_FAMILIAR, *others]))
