"""A price file put to use: a price for each period of a market."""

from typing import NamedTuple

from feedermarket.core.errors import InputError, Problem
from feedermarket.core.horizon import Horizon
from feedermarket.formats.files import FilePath, read_bytes
from feedermarket.formats.iso.content import MAX_BYTES, Content, unpack
from feedermarket.formats.iso.reading import UnknownFormatError, gather_prices
from feedermarket.formats.markets.scenarios import group_rows


class MarketPrices(NamedTuple):
    prices: tuple[float, ...]
    # Empty if the file names none.
    currency: str


def read_wholesale_prices(
    path: FilePath, horizon: Horizon, location: str | None = None, currency: str | None = None
) -> MarketPrices:
    """Prices from a publisher's file, or from a table with the columns `period` and `price`.

    A file that names a currency other than `currency` is refused.
    """
    source = str(path)
    contents = list(unpack(read_bytes(path, MAX_BYTES), source))
    try:
        series = gather_prices(contents, source, location)
    except UnknownFormatError as error:
        if len(contents) == 1 and contents[0].has_columns("period"):
            return MarketPrices(_by_period(contents[0], horizon.periods), "")
        raise InputError(f"{error.problems[0]}, or period,price", error.source) from None
    if currency and series.currency not in ("", currency.upper()):
        message = f"is in {series.currency}, not {currency}; prices are never converted"
        raise InputError(message, source)
    return MarketPrices(series.on(horizon), series.currency)


def _by_period(content: Content, periods: int) -> tuple[float, ...]:
    table = content.table(("period", "price"))
    period_at, price_at = table.columns
    rows_by_period = group_rows(table, [period_at], periods)
    prices = table.numbers([price_at])[:, 0]
    if missing := [str(period) for period, rows in enumerate(rows_by_period, 1) if not rows]:
        table.problems.append(Problem(f"period {', '.join(missing)}", "has no price"))
    table.check()
    return tuple(float(prices[row]) for (row,) in rows_by_period)
