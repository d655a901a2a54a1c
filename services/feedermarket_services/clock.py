"""The market's clock, by which gates close and calendars run. Tokens expire by the machine's."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from feedermarket.core.errors import InputError

# One entry for each service in this process that follows a file, with the time last read there.
_rehearsals: list[Path] = []
_last_read: dict[Path, datetime] = {}


def now() -> datetime:
    if not _rehearsals:
        return datetime.now(UTC)
    path = _rehearsals[-1]
    # The file may be caught half written.
    with suppress(OSError, ValueError):
        _last_read[path] = _read(path)
    return _last_read[path]


def stamp(time: datetime) -> str:
    """A time as it is stored, so that texts sort as their times do."""
    return time.astimezone(UTC).isoformat(timespec="microseconds")


@contextmanager
def following(path: Path) -> Iterator[None]:
    """For a rehearsal: inside the block, the time is whatever a file says."""
    try:
        _last_read[path] = _read(path)
    except (OSError, ValueError):
        fault = "must hold a time with an offset, such as 2026-07-01T09:00+02:00"
        raise InputError(fault, str(path)) from None
    _rehearsals.append(path)
    try:
        yield
    finally:
        _rehearsals.remove(path)


def _read(path: Path) -> datetime:
    time = datetime.fromisoformat(path.read_text(encoding="utf-8").strip())
    if time.tzinfo is None:
        raise ValueError
    return time.astimezone(UTC)
