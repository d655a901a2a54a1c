"""Figures that vary over a market's periods, and the records that hold them.

A record declares a field to be a series by its annotation. That is all that `narrowed` and
`wrong_lengths` go by.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, Generic, get_args

import numpy as np
from pydantic import PlainSerializer, PlainValidator
from typing_extensions import TypeVar

from feedermarket.core.arrays import Floats
from feedermarket.core.horizon import MAX_PERIODS
from feedermarket.core.schema import (
    MAX_MAGNITUDE,
    Fault,
    Model,
    Path,
    is_number,
    peek,
    read_number,
    records_in,
)

# One number for every period, or one number for each.
Figure = float | tuple[float, ...]
# What a record's series hold: a `Block` has figures, and a `Block[float]` one period's numbers.
F = TypeVar("F", bound=Figure, default=Figure, covariant=True)

if TYPE_CHECKING:

    class HasSeries(Generic[F]): ...

else:

    class HasSeries:
        """Lets a record take `[float]`, for the type checker alone: it stays the same class."""

        def __class_getitem__(cls, figure):
            return cls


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
        if _are_floats_within(value, max(low, -MAX_MAGNITUDE), min(high, MAX_MAGNITUDE)):
            return tuple(value)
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


def _are_floats_within(items: Any, low: float, high: float) -> bool:
    """The usual series, told without a call for each number. Only the sum shows a NaN."""
    is_plain = set(map(type, items)) == {float}
    return is_plain and low <= min(items) and max(items) <= high and not math.isnan(sum(items))


# Every series is written as it is, so this also marks a field as one.
_SERIES = PlainSerializer(lambda figure: figure)
Series = Annotated[F, _series(), _SERIES]
NonNegativeSeries = Annotated[F, _series(low=0), _SERIES]
FractionSeries = Annotated[F, _series(low=0, high=1), _SERIES]
# The default of a series, which suits any `F`.
ZERO: Any = 0.0


def at(figure: Figure, period: int) -> float:
    """A figure's value in a period, counted from 0."""
    return figure[period] if isinstance(figure, tuple) else figure


def over(figure: Figure, periods: int) -> Floats:
    """A figure's value in each period."""
    return np.full(periods, figure, dtype=float)


def lesser(figure: Figure, other: Figure | Floats) -> Figure:
    """The lower of two figures in each period."""
    lower = np.minimum(figure, other)
    return tuple(lower.tolist()) if lower.ndim else float(lower)


@cache
def series_fields(*records: type[Model]) -> frozenset[str]:
    """The fields that any of these records declares to be a series."""
    return _fields_marked(_SERIES, records)


def number_fields(*records: type[Model]) -> frozenset[str]:
    """The fields that are one number for the whole horizon."""
    return _fields_marked(float, records)


def _fields_marked(mark: object, records: tuple[type[Model], ...]) -> frozenset[str]:
    def has_mark(annotation: object) -> bool:
        return annotation is mark or any(map(has_mark, get_args(annotation)))

    return frozenset(
        name
        for record in records
        for name, field in record.model_fields.items()
        if any(map(has_mark, (field.annotation, *field.metadata)))
    )


@cache
def _holders(*records: type[Model]) -> dict[str, tuple[type[Model], ...]]:
    """The fields that hold records with series in them, and the types of those records."""
    fields = {name: field for record in records for name, field in record.model_fields.items()}
    held = {name: tuple(records_in(field.annotation)) for name, field in fields.items()}
    return {
        name: inner
        for name, inner in held.items()
        if inner and (series_fields(*inner) or _holders(*inner))
    }


def narrowed(record: Model, period: int) -> Any:
    """The same record with every series in it, however deep, replaced by one period's value."""
    fields, changed = vars(record), dict[str, Any]()
    for name in series_fields(type(record)):
        if isinstance(fields[name], tuple):
            changed[name] = fields[name][period]
    for name in _holders(type(record)):
        if isinstance(held := fields[name], tuple):
            changed[name] = tuple(narrowed(item, period) for item in held)
        elif held is not None:
            changed[name] = narrowed(held, period)
    return record.model_copy(update=changed) if changed else record


def wrong_lengths(record: type[Model], data: object, periods: Any) -> Iterator[Fault]:
    """A fault for each series of the wrong length, in a record or in the raw input for one."""
    if is_number(periods) and 1 <= periods <= MAX_PERIODS:
        for path, figures in _lists_in((record,), data, ()):
            if len(figures) != periods:
                yield path, f"has {len(figures)} values for {int(periods)} periods"


def _lists_in(
    records: tuple[type[Model], ...], data: object, path: Path
) -> Iterator[tuple[Path, Any]]:
    fields = vars(data) if isinstance(data, Model) else data
    if isinstance(fields, list | tuple):
        for index, item in enumerate(fields):
            yield from _lists_in(records, item, (*path, index))
    elif isinstance(fields, dict | Mapping):
        series, holders = series_fields(*records), _holders(*records)
        for name, value in fields.items():
            if name in series and isinstance(value, list | tuple | np.ndarray):
                yield (*path, name), value
            elif name in holders:
                yield from _lists_in(holders[name], value, (*path, name))


def peek_series(data: object, key: str) -> Any:
    """The figures under a key of raw input as a 1-D array; None if they are malformed."""
    try:
        figures = np.array(peek(data, key), dtype=float, ndmin=1)
    except (TypeError, ValueError, OverflowError):
        return None
    is_sound = figures.ndim == 1 and np.count_nonzero(np.isfinite(figures)) == len(figures)
    return figures if is_sound else None


def periods_where_less(left: Floats, right: Floats) -> str:
    """' in period 3, 4' for the periods in which one series is below another; else ''."""
    if len(left) != len(right) and 1 not in (len(left), len(right)):
        return ""
    if not np.count_nonzero(is_less := left < right):
        return ""
    periods = np.flatnonzero(is_less) + 1
    if len(periods) == max(len(left), len(right)):
        return " in every period"
    return f" in period {', '.join(map(str, periods))}"


def periods_out_of_order(data: object, low_key: str, high_key: str) -> Iterator[Fault]:
    """A fault if one raw series is above another in some period."""
    low, high = peek_series(data, low_key), peek_series(data, high_key)
    if low is not None and high is not None and (periods := periods_where_less(high, low)):
        yield (low_key,), f"is above {high_key}{periods}"


def total_of(parts: Iterable[Floats | None]) -> Floats:
    """The sum of raw series, without those that are malformed or too short."""
    given = [part for part in parts if part is not None and len(part)]
    periods = max(map(len, given), default=1)
    return sum((part for part in given if len(part) in (1, periods)), np.zeros(periods))
