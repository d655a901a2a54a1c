"""Programs and events as the standard writes them, and the names that they go by."""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import Any

MAX_NAME_LENGTH = 128

# By payload type: a value for each interval.
Payloads = Mapping[str, Sequence[float]]


def digest(*parts: str) -> str:
    """Stands for some texts in an id, which may hold only letters, digits, `-` and `_`."""
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:20]


def fitted(name: str) -> str:
    """A name within the standard's length, which our ids may pass. Two stay two."""
    return name if len(name) <= MAX_NAME_LENGTH else f"{name[:100]}~{digest(name)}"


def metadata(object_type: str, object_id: str, created: datetime) -> dict[str, Any]:
    times = dict.fromkeys(("createdDateTime", "modificationDateTime"), _time(created))
    return {"id": object_id, "objectType": object_type, **times}


def interval_periods(edges: Sequence[datetime]) -> list[dict[str, str]]:
    return [
        {"start": _time(start), "duration": _duration(end - start)}
        for start, end in pairwise(edges)
    ]


def timed_values(
    periods: Sequence[dict[str, str]], payloads: Payloads, currency: str | None
) -> dict[str, Any]:
    """An event's intervals, each with its own start, and the units of their values."""
    intervals = [
        {
            "id": index,
            "intervalPeriod": period,
            "payloads": [{"type": name, "values": [own[index]]} for name, own in payloads.items()],
        }
        for index, period in enumerate(periods)
    ]
    return {
        "payloadDescriptors": [_descriptor(name, currency) for name in payloads],
        "intervalPeriod": periods[0],
        "intervals": intervals,
    }


def in_kw(mw: float) -> float:
    return total_kw([mw * 1000])


def total_kw(parts_kw: Iterable[float]) -> float:
    """Without noise in the last digit, or a negative zero."""
    return round(sum(parts_kw), 9) + 0.0


def per_kwh(price_per_mwh: float) -> float:
    return round(price_per_mwh / 1000, 15) + 0.0


def _descriptor(payload_type: str, currency: str | None) -> dict[str, str]:
    descriptor = {"objectType": "EVENT_PAYLOAD_DESCRIPTOR", "payloadType": payload_type}
    if not payload_type.endswith("PRICE"):
        return descriptor | {"units": "KW"}
    return descriptor | {"units": "KWH"} | ({"currency": currency} if currency else {})


def _time(instant: datetime) -> str:
    return instant.astimezone(UTC).isoformat().replace("+00:00", "Z")


def _duration(length: timedelta) -> str:
    """Never in days, which a client may count by its own calendar."""
    minutes, seconds = divmod(length.total_seconds(), 60)
    parts = zip((*divmod(minutes, 60), seconds), "HMS", strict=True)
    return "PT" + "".join(f"{n:f}".rstrip("0").rstrip(".") + unit for n, unit in parts if n)
