"""Day-ahead prices from the publishers' web services."""

from datetime import date, timedelta

from feedermarket.core.errors import InputError
from feedermarket.core.horizon import Horizon
from feedermarket.formats.files import FilePath
from feedermarket.formats.iso.clock import DAY, YEARS, midnight
from feedermarket.formats.iso.content import Content
from feedermarket.formats.iso.live import caiso, entsoe, pjm
from feedermarket.formats.iso.live.web import FetchError, Session, read_key
from feedermarket.formats.iso.reading import gather_prices
from feedermarket.formats.iso.series import PriceSeries
from feedermarket.formats.iso.units import check_currency

__all__ = ["FetchError", "fetch_prices"]

MAX_DAYS = 3 * 366

_SERVICES = {"pjm": pjm.SERVICE, "caiso": caiso.SERVICE, "entsoe": entsoe.SERVICE}


def fetch_prices(
    publisher: str,
    location: str,
    first_day: date,
    last_day: date,
    *,
    key_file: FilePath | None = None,
    url: str | None = None,
    timeout_s: float = 60,
    pause_s: float | None = None,
) -> PriceSeries:
    """A price for every interval of the publisher's days from `first_day` to `last_day`.

    `publisher` is pjm, caiso or entsoe. `url` and `pause_s`, the least time between requests,
    replace the publisher's own.
    """
    if (service := _SERVICES.get(publisher)) is None:
        raise InputError(f"prices can be fetched from {', '.join(_SERVICES)}, not {publisher!r}")
    if first_day.year not in YEARS or last_day.year not in YEARS:
        raise InputError(f"the days must lie in the years {YEARS[0]} to {YEARS[-1]}")
    if not 0 <= (last_day - first_day).days < MAX_DAYS:
        raise InputError(f"the last day must be the first, or follow it within {MAX_DAYS} days")
    session = Session(service, read_key(service, key_file), url, timeout_s, pause_s)
    code, zone = service.locate(location), service.zone
    with session.key_hidden():
        contents: list[Content] = []
        day = first_day
        while day <= last_day:
            after = min(day + service.most_days * DAY, last_day + DAY)
            contents += service.pages(session, code, midnight(day, zone), midnight(after, zone))
            day = after
        if not contents:
            span = f"from {first_day} to {last_day}"
            raise InputError(f"has no prices for {location!r} {span}", service.name)
        series = gather_prices(contents, service.name, code)
        return series.between(midnight(first_day, zone), midnight(last_day + DAY, zone))


def fetch_prices_for(
    publisher: str, location: str, horizon: Horizon, *, url: str | None = None
) -> tuple[float, ...]:
    """A price for each period of a market, which may straddle the publisher's own days."""
    zone = _SERVICES[publisher].zone
    first, last = (
        time.astimezone(zone).date() for time in (horizon.start, horizon.end - timedelta.resolution)
    )
    series = fetch_prices(publisher, location, first, last, url=url)
    check_currency(series.currency, horizon.currency, series.source)
    return series.on(horizon)
