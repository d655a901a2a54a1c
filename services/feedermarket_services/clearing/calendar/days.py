"""Calendars, and the days that they have begun, in the database."""

from collections.abc import Iterator, Sequence
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo

import sqlalchemy as sa

from feedermarket.api.calendar import Calendar
from feedermarket.api.convert import from_message, to_message
from feedermarket.api.records import MarketTerms
from feedermarket.api.status import StateError
from feedermarket.api.terms import DayAheadTerms
from feedermarket.api.v1 import calendar_pb2, dayahead_pb2
from feedermarket.core.errors import listed
from feedermarket_services import clock
from feedermarket_services.access import Caller
from feedermarket_services.carrying import by_the_clock
from feedermarket_services.clearing.notices import Board
from feedermarket_services.clearing.tables import calendars, days
from feedermarket_services.versions import find_version

CALENDAR = Caller("calendar", "service")
ONE_DAY = timedelta(days=1)
# The names under which a day records what it last took from each of these files.
PRICES, FORECAST = "prices", "forecast"
# A calendar's fields. Under each, a day records the run whose purchase went there, or `MISSED`.
PURCHASE_WAYS, MISSED = ("purchase_file", "purchase_url"), "missed"

_later = calendars.alias("later")
IN_FORCE = calendars.select().where(
    ~sa.exists().where(_later.c.id == calendars.c.id, _later.c.version > calendars.c.version)
)


@lru_cache(maxsize=1024)
def calendar_in(body: bytes) -> Calendar:
    return from_message(Calendar, calendar_pb2.Calendar.FromString(body))


def terms_of(calendar: Calendar, day: date) -> MarketTerms:
    horizon = calendar.horizon(day)
    plain = to_message(dayahead_pb2.DayAheadTerms, calendar.day_ahead)
    terms = by_the_clock(plain, calendar.day_ahead, horizon)
    assert terms is not None, "a plain day has every time of day"
    terms.MergeFrom(to_message(dayahead_pb2.DayAheadTerms, horizon))
    return MarketTerms(
        id=calendar.market_id(day),
        feeder_id=calendar.feeder_id,
        gate_close_time=calendar.gate(day),
        price_floor=calendar.price_floor,
        price_cap=calendar.price_cap,
        day_ahead=from_message(DayAheadTerms, terms),
        standing_bids=True,
    )


def _to_come(connection: sa.Connection, row: Any) -> Iterator[date]:
    """The days that a calendar has yet to begin. None had its gate before the calendar was set."""
    calendar, set_at = calendar_in(row.body), datetime.fromisoformat(row.create_time)
    latest = connection.scalar(sa.select(sa.func.max(days.c.day)).filter_by(feeder_id=row.id))
    day = max(
        calendar.first_day,
        set_at.date(),
        date.fromisoformat(latest) + ONE_DAY if latest else date.min,
    )
    while day <= (calendar.last_day or date.max):
        if calendar.gate(day) > set_at:
            yield day
        day += ONE_DAY


def due(connection: sa.Connection) -> list[dict[str, Any]]:
    """Rows for the days whose time has come. Each begins as the gate of the one before closes."""
    rows, time = [], clock.now()
    for row in connection.execute(IN_FORCE).all():
        calendar = calendar_in(row.body)
        for day in _to_come(connection, row):
            if calendar.gate(day - ONE_DAY) > time:
                break
            new = {
                "feeder_id": row.id,
                "day": day.isoformat(),
                "market_id": calendar.market_id(day),
            }
            rows.append(new | {"state": "active", "taken": {}})
    return rows


def unfinished(connection: sa.Connection) -> list[tuple[Calendar, list[Any]]]:
    """Each calendar, with its days that are not over in their order."""
    query = days.select().where(days.c.state.in_(["active", "settled"])).order_by(days.c.day)
    by_feeder: dict[str, list[Any]] = {}
    for row in connection.execute(query):
        by_feeder.setdefault(row.feeder_id, []).append(row)
    return [
        (calendar_in(row.body), by_feeder.get(row.id, [])) for row in connection.execute(IN_FORCE)
    ]


def update(connection: sa.Connection, market_id: str, /, **values: object) -> None:
    connection.execute(days.update().filter_by(market_id=market_id).values(values))


def hand_over(earlier: Board, market_id: str, *, with_inputs: bool) -> None:
    """The market that supersedes a calendar's day becomes that day.

    If it takes over the prices and the forecast, reading their files again would undo corrections.
    """
    void_purchase(earlier)
    kept = (PRICES, FORECAST) if with_inputs else ()
    taken = {name: mark for name, mark in _taken(earlier).items() if name in kept}
    update(earlier.connection, earlier.market_id, market_id=market_id, state="active", taken=taken)


def _taken(board: Board) -> dict[str, str]:
    query = sa.select(days.c.taken).filter_by(market_id=board.market_id)
    return board.connection.scalar(query) or {}


def void_purchase(board: Board) -> None:
    """Tell the operator if a cancelled market's purchase has gone."""
    taken = _taken(board)
    if any(taken.get(way, MISSED) != MISSED for way in PURCHASE_WAYS):
        board.alert("purchase_void", "the market is cancelled, but its purchase had been sent")


def check_room(
    connection: sa.Connection, terms: MarketTerms, others: Sequence[str], caller: Caller
) -> None:
    """On a feeder with a calendar, refuse a day-ahead market for hours that have one, or will."""
    if not (row := find_version(connection, calendars, terms.feeder_id)):
        return
    calendar, horizon = calendar_in(row.body), terms.horizon
    zone, preface = ZoneInfo(calendar.timezone), f"feeder {terms.feeder_id!r} has a calendar, and"
    first, last = (
        time.astimezone(zone).date() for time in (horizon.start, horizon.end - timedelta.resolution)
    )
    if others and first <= (calendar.last_day or date.max):
        named = listed(map(repr, others))
        raise StateError(f"{preface} {named} is for the same hours; supersede that, or cancel it")
    coming = max(first, next(_to_come(connection, row), date.max))
    if caller != CALENDAR and coming <= min(last, calendar.last_day or date.max):
        raise StateError(f"{preface} that will open {coming} itself")
