"""A market's periods, and figures that vary over them."""

from collections.abc import Collection, Iterator, Mapping
from datetime import UTC, datetime, timedelta, timezone
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator

from feedermarket.core.arrays import Floats
from feedermarket.core.schema import (
    CheckedModel,
    Count,
    Fault,
    Model,
    Path,
    is_number,
    peek,
    read_number,
)

# A week of five-minute periods, with the hour that autumn adds.
MAX_PERIODS = 7 * 288 + 12

# Every other list in a market is a series.
_RECORD_LISTS = "aggregators", "bids", "blocks", "buses", "groups", "resources", "utility_range"

Figure = float | tuple[float, ...]
M = TypeVar("M", bound=Model)


def _series(low: float = -np.inf, high: float = np.inf) -> PlainValidator:
    def read_one(value: Any) -> float:
        number = read_number(value)
        if not low <= number <= high:
            rule = f"be at least {low:g}" if number < low else f"be at most {high:g}"
            raise ValueError(f"must {rule}, not {number:g}")
        return number

    def read(value: Any) -> Figure:
        if not isinstance(value, list | tuple | np.ndarray):
            return read_one(value)
        figures, faults = [], []
        for period, item in enumerate(value, 1):
            try:
                figures.append(read_one(item))
            except ValueError as error:
                faults.append(f"period {period} {error}")
        if faults:
            raise ValueError("; ".join(faults))
        return tuple(figures)

    return PlainValidator(read)


_AS_IT_IS = PlainSerializer(lambda figure: figure)
# One number for every period, or one number for each.
Series = Annotated[Figure, _series(), _AS_IT_IS]
NonNegativeSeries = Annotated[Figure, _series(low=0), _AS_IT_IS]
FractionSeries = Annotated[Figure, _series(low=0, high=1), _AS_IT_IS]


def at(figure: Figure, period: int = 0) -> float:
    """A figure's value in a period, counted from 0."""
    return figure[period] if isinstance(figure, tuple) else figure


def narrowed(record: M, period: int) -> M:
    """A record with every series in it, however deep, replaced by its value in one period."""

    def narrow(value: Any) -> Any:
        if isinstance(value, Model):
            return narrowed(value, period)
        if isinstance(value, tuple) and value:
            return value[period] if isinstance(value[0], float) else tuple(map(narrow, value))
        return value

    return record.model_copy(update={key: narrow(value) for key, value in vars(record).items()})


def wrong_lengths(
    data: object, periods: Any, path: Path = (), skip: Collection[str] = ()
) -> Iterator[Fault]:
    """A fault for each series in raw input, outside the keys to `skip`, of the wrong length."""
    if not (is_number(periods) and 1 <= periods <= MAX_PERIODS):
        return
    fields = vars(data) if isinstance(data, Model) else data
    if isinstance(fields, dict | Mapping):
        for key, value in fields.items():
            if key not in skip and not isinstance(value, float | str):
                yield from wrong_lengths(value, periods, (*path, str(key)), skip)
    elif isinstance(data, list | tuple | np.ndarray):
        if path[-1] in _RECORD_LISTS:
            for index, item in enumerate(data):
                yield from wrong_lengths(item, periods, (*path, index), skip)
        elif len(data) != periods:
            yield path, f"has {len(data)} values for {int(periods)} periods"


def peek_series(data: object, key: str) -> Any:
    """The figures under a key of raw input as a 1-D array; None if they are malformed."""
    try:
        figures = np.atleast_1d(np.asarray(peek(data, key), dtype=float))
    except (TypeError, ValueError, OverflowError):
        return None
    return figures if figures.ndim == 1 and np.isfinite(figures).all() else None


def periods_where_less(left: Floats, right: Floats) -> str:
    """' in period 3, 4' for the periods in which one series is below another; else ''."""
    if len(left) != len(right) and 1 not in (len(left), len(right)):
        return ""
    periods = np.flatnonzero(left < right) + 1
    if len(periods) == max(len(left), len(right)) > 0:
        return " in every period"
    return f" in period {', '.join(map(str, periods))}" if len(periods) else ""


def periods_out_of_order(data: object, low_key: str, high_key: str) -> Iterator[Fault]:
    """A fault if one raw series is above another in some period."""
    low, high = peek_series(data, low_key), peek_series(data, high_key)
    if low is not None and high is not None and (periods := periods_where_less(high, low)):
        yield (low_key,), f"is above {high_key}{periods}"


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
