"""A feeder's calendar: how its day-ahead market runs itself every day."""

import re
from collections.abc import Iterator, Mapping
from datetime import date, datetime, time, timedelta
from pathlib import PurePosixPath
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from feedermarket.api.terms import DayAheadTerms
from feedermarket.core.errors import InputError, Problem
from feedermarket.core.horizon import (
    MIN_PERIOD_MINUTES,
    Currency,
    Day,
    Horizon,
    ZoneName,
    at_offset,
    day_span,
)
from feedermarket.core.price_limits import floor_above_cap
from feedermarket.core.schema import (
    MAX_ID_LENGTH,
    CheckedModel,
    Count,
    Fault,
    Id,
    Number,
    exactly_one,
    peek,
)
from feedermarket.dayahead.options import Options
from feedermarket.formats.iso import PriceOptions

DAY_MINUTES = 24 * 60

_DAY_FIELD = re.compile(r"\{day(?::([-_./%a-zA-Z]+))?\}")
_DAYS_CHECKED = 400


def plain_day(period_minutes: int) -> Horizon:
    """The horizon of a calendar's terms and of a standing bid: a day with no change of clock."""
    if period_minutes < MIN_PERIOD_MINUTES or DAY_MINUTES % period_minutes:
        fault = f"must be {MIN_PERIOD_MINUTES} or more, and divide a day"
        raise InputError([Problem("period_minutes", fault)])
    return _whole_periods_of_a_day(period_minutes)


def _whole_periods_of_a_day(period_minutes: int) -> Horizon:
    periods = DAY_MINUTES // period_minutes
    return Horizon(start="2001-01-01T00:00Z", period_minutes=period_minutes, periods=periods)


def file_of(pattern: str, day: date) -> str:
    """A path with `{day}`, or such as `{day:%Y%m%d}`, filled in."""
    return _DAY_FIELD.sub(lambda field: day.strftime(field[1] or "%Y-%m-%d"), pattern)


def _check_pattern(pattern: str) -> str:
    path = PurePosixPath(file_of(pattern, date(2001, 1, 1)))
    if path.is_absolute() or ".." in path.parts or not path.name:
        raise ValueError("must be a file's path within the exchange folder, such as in/{day}.csv")
    if set(str(path)) & set("{}") or not pattern.isprintable():
        raise ValueError("may have no field but {day}, or such as {day:%Y%m%d}")
    return pattern


def _check_daily(pattern: str) -> str:
    if file_of(pattern, date(2001, 1, 1)) == file_of(pattern, date(2001, 1, 2)):
        raise ValueError("must have {day} in it, or one day's file would pass for another's")
    return pattern


def _read_clock_time(value: Any) -> str:
    if found := re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])(:00)?", str(value).strip()):
        return f"{int(found[1]):02}:{found[2]}"
    raise ValueError(f'must be a time of day such as "11:00", not {value!r:.40}')


def _on_a_plain_day(terms: Any, info: ValidationInfo) -> Any:
    """The calendar gives each day its horizon, so the terms need none of their own."""
    if isinstance(terms, DayAheadTerms):
        terms = vars(terms)
    if not isinstance(terms, Mapping):
        return terms
    minutes = info.data.get("period_minutes", 60)
    for key in "period_minutes", "timezone", "currency":
        if terms.get(key) not in (None, info.data.get(key)) and key in info.data:
            raise ValueError(f"its {key} belongs beside day_ahead, as a key of the calendar")
    return {**terms, **vars(_whole_periods_of_a_day(minutes))}


FilePattern = Annotated[str, Field(max_length=500), AfterValidator(_check_pattern)]
DailyFile = Annotated[FilePattern, AfterValidator(_check_daily)]
Minutes = Annotated[Count, Field(ge=0, le=DAY_MINUTES)]
Address = Annotated[str, Field(max_length=500)]


class PriceSource(CheckedModel):
    file: FilePattern | None = None
    publisher: Literal["pjm", "caiso", "entsoe"] | None = None
    location: Id | None = None
    options: PriceOptions | None = None
    url: Address | None = None
    # How long after the gate they count as late.
    due_minutes: Minutes = 0

    @classmethod
    def cross_check(cls, data: object) -> Iterator[Fault]:
        yield from exactly_one(data, "file", "publisher")
        if peek(data, "publisher") is not None and peek(data, "location") is None:
            yield ("location",), "is required with a publisher"


class Calendar(CheckedModel):
    """Files are within the clearing service's exchange folder. protos/ describes each field."""

    # Leaves room for the date in a market's id.
    feeder_id: Annotated[Id, Field(max_length=MAX_ID_LENGTH - 11)]
    timezone: ZoneName
    currency: Currency | None = None
    period_minutes: Annotated[Count, Field(ge=MIN_PERIOD_MINUTES, le=DAY_MINUTES)] = 60
    first_day: Day
    last_day: Day | None = None
    gate_time: Annotated[str, BeforeValidator(_read_clock_time)]
    trial_minutes: Minutes = 60
    deadline_minutes: Minutes = 120
    review: Literal["never", "until_deadline", "always"] = "never"
    price_floor: Number | None = None
    price_cap: Number | None = None
    day_ahead: Annotated[DayAheadTerms, BeforeValidator(_on_a_plain_day)]
    options: Options = Options()
    wholesale_prices: PriceSource | None = None
    forecast_file: FilePattern | None = None
    meter_file: DailyFile | None = None
    purchase_file: DailyFile | None = None
    purchase_url: Address | None = None

    @classmethod
    def cross_check(cls, data: object) -> Iterator[Fault]:
        return floor_above_cap(data)

    @model_validator(mode="after")
    def _has_whole_days(self) -> Self:
        if self.last_day and self.last_day < self.first_day:
            raise ValueError("last_day is before first_day")
        for day in (self.first_day + timedelta(days) for days in range(_DAYS_CHECKED)):
            if (minutes := self._minutes_in(day)) % self.period_minutes:
                raise ValueError(f"period_minutes must divide every day, and {day} has {minutes}")
        return self

    def market_id(self, day: date) -> str:
        return f"{self.feeder_id}-{day}"

    def horizon(self, day: date) -> Horizon:
        return Horizon(
            start=day_span(day, ZoneInfo(self.timezone))[0],
            period_minutes=self.period_minutes,
            periods=self._minutes_in(day) // self.period_minutes,
            timezone=self.timezone,
            currency=self.currency,
        )

    def gate(self, day: date) -> datetime:
        """When bidding for a day ends."""
        zone = ZoneInfo(self.timezone)
        eve = datetime.combine(day - timedelta(1), time.fromisoformat(self.gate_time), zone)
        return at_offset(eve, zone)

    def _minutes_in(self, day: date) -> int:
        start, end = day_span(day, ZoneInfo(self.timezone))
        return (end - start) // timedelta(minutes=1)
