"""A price file put to use: a price for each period of a market."""

import logging
from typing import NamedTuple

from feedermarket.core.errors import Problem, in_periods
from feedermarket.core.horizon import Horizon
from feedermarket.formats.files import FilePath
from feedermarket.formats.iso.content import Content, read_contents
from feedermarket.formats.iso.options import PriceOptions
from feedermarket.formats.iso.reading import UnknownFormatError, gather_prices
from feedermarket.formats.iso.records import Sheet
from feedermarket.formats.iso.units import check_currency
from feedermarket.formats.tables.headers import Column
from feedermarket.formats.tables.periods import read_timing

_log = logging.getLogger(__name__)


class MarketPrices(NamedTuple):
    prices: tuple[float, ...]
    # Empty if the file names none.
    currency: str


def read_wholesale_prices(
    path: FilePath,
    horizon: Horizon,
    location: str | None = None,
    options: PriceOptions | None = None,
) -> MarketPrices:
    """Prices from any file that `read_prices` takes, or from a table of `period` and `price`.

    The horizon's zone and currency are the defaults of `options`, and no other currency is taken.
    """
    options, source = options or PriceOptions(), str(path)
    if horizon.currency and options.currency:
        check_currency(options.currency, horizon.currency, source)
    defaults = {
        key: getattr(options, key) or getattr(horizon, key) for key in ("timezone", "currency")
    }
    options, contents = options.model_copy(update=defaults), read_contents(path)
    try:
        series = gather_prices(contents, source, location, options)
    except UnknownFormatError:
        tables = [content for content in contents if content.has_columns("period")]
        if len(tables) != 1:
            raise
        return _by_period(tables[0], horizon.periods, options.currency)
    prices = series.on(horizon)
    edges = horizon.start, horizon.period_start(horizon.periods - 1)
    if not horizon.timezone and len({at.astimezone(series.zone).utcoffset() for at in edges}) > 1:
        _log.warning(
            "%s: the clocks change within the market's periods, which all keep the offset of the "
            "first; for local times give the market a timezone, such as %s",
            source,
            series.zone,
        )
    return MarketPrices(prices, series.currency)


def _by_period(content: Content, periods: int, wanted: str | None) -> MarketPrices:
    table = content.table(("period", "price", Column("currency", optional=True)))
    sheet, labels = Sheet.of_table(table, ["price"]), [""] * len(table.rows)
    groups = read_timing(table, periods, labels).groups(labels)
    prices = table.numbers([table.at["price"]])[:, 0]
    if missing := [period for period, group in enumerate(groups, 1) if not group]:
        table.problems.append(Problem(in_periods(missing), "has no price"))
    table.check()
    currencies = sorted({record.currency("currency") for record in sheet.records()})
    for currency in currencies:
        check_currency(currency, wanted or currencies[-1], table.source)
    return MarketPrices(tuple(float(prices[group[""][0]]) for group in groups), currencies[-1])
