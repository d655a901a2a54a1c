"""Dates and times as people and spreadsheets write them, taken apart.

Whether the day or the month comes first, and which hours exist, is for each reader to decide.
"""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import NamedTuple

_STAMP = re.compile(
    r"""(?P<day_text>
        (?P<a>\d{4}|\d\d?) (?P<mark>[-/.]) (?P<b>\d\d?) (?P=mark) (?P<c>\d{4}|\d\d?)
        | (?: \d\d?[-\ ][A-Z]{3,9}[-\ ] | [A-Z]{3,9}\ \d\d?,\ ) (?:\d{4}|\d\d)
    )(?:
        [\sT,]+ (?P<hour>\d\d?) (?: :(?P<minute>\d\d) (?: :(?P<second>\d\d) (?:\.0+)? )? | \.0+ )?
        \s* (?P<half>[AP]M)? \s* (?P<offset> Z | UTC | [-+]\d\d(?::?\d\d)? )?
    )?""",
    re.ASCII | re.VERBOSE,
)
# 20260701:1300 and 20260701T130000.
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:[:T ](\d\d):?(\d\d)(?::?(\d\d))?(Z?))?", re.ASCII)
# A spreadsheet counts days from 30 December 1899, and a logger seconds from 1970.
_SERIAL = re.compile(r"\d{5}([.,]\d+)?", re.ASCII)
_POSIX = re.compile(r"[12]\d{9}", re.ASCII)


class Written(NamedTuple):
    """The parts of a date and of any time after it, in capitals. One that is absent is empty."""

    day_text: str
    # A date in figures alone: its three numbers, and what stands between them.
    a: str
    mark: str
    b: str
    c: str
    hour: str
    minute: str
    second: str
    half: str
    offset: str

    @property
    def day_and_month(self) -> tuple[int, int] | None:
        """The two in the order written, if that could be either order."""
        return (int(self.a), int(self.b)) if 0 < len(self.a) < 4 else None

    def day(self, day_first: bool) -> date:
        """Raises `ValueError` if there is no such day."""
        if not self.mark:
            return _month_named(self.day_text)
        pair = self.day_and_month
        if len(self.c) not in ((2, 4) if pair else (1, 2)):
            raise ValueError(f"{self.day_text} has no year, or two")
        if not pair:
            return date(int(self.a), int(self.b), int(self.c))
        day, month = pair if day_first else pair[::-1]
        return date(int(self.c) + 2000 * (len(self.c) == 2), month, day)

    def on(self, day: date, hour: int) -> datetime:
        """Its minute, second and offset in an hour of a day. Hour 24 begins the next day."""
        clock = f"00:{self.minute or '00'}:{self.second or '00'}{self.offset.replace('UTC', 'Z')}"
        return datetime.fromisoformat(f"{day}T{clock}") + timedelta(hours=hour)


def take_apart(text: str) -> Written | None:
    """None if a text is no date."""
    match = _STAMP.fullmatch(" ".join(text.upper().split()))
    return match and Written(*match.groups(""))


def from_serial(text: str) -> datetime | None:
    """The clock time that a spreadsheet means by a number, to the minute. None for other text."""
    if not _SERIAL.fullmatch(text):
        return None
    minutes = round(float(text.replace(",", ".")) * 24 * 60)
    return datetime.combine(date(1899, 12, 30), time()) + timedelta(minutes=minutes)


def spelled_out(text: str) -> str:
    """A time that is written as a bare number, in the form of ISO 8601. Other text is unchanged."""
    if moment := from_serial(text):
        return f"{moment:%Y-%m-%d %H:%M}"
    if _POSIX.fullmatch(text):
        return datetime.fromtimestamp(int(text), UTC).isoformat()
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second, offset = compact.groups("")
        return f"{year}-{month}-{day} {hour or 0}:{minute or '00'}:{second or '00'}{offset}"
    return text


def hour_of_24(hour: int, half: str | None) -> int:
    """An hour of the twelve-hour clock if there is an AM or PM, on the other clock."""
    if half and not 1 <= hour <= 12:
        raise ValueError(f"there is no hour {hour} {half}")
    return hour % 12 + 12 * (half.upper() == "PM") if half else hour


def is_repeated(wall: datetime, zone: tzinfo) -> bool:
    """Whether the clocks show a time twice."""
    return _between_folds(wall, zone) > timedelta()


def is_skipped(wall: datetime, zone: tzinfo) -> bool:
    """Whether the clocks never show a time."""
    return _between_folds(wall, zone) < timedelta()


def _between_folds(wall: datetime, zone: tzinfo) -> timedelta:
    first, second = (wall.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1))
    return second - first


def _month_named(text: str) -> date:
    words = text.replace("-", " ").replace(",", "")
    for layout in ("%d %b %y", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y"):
        with suppress(ValueError):
            return datetime.strptime(words, layout).replace(tzinfo=UTC).date()
    raise ValueError(text)
