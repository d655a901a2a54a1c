"""A result's report and tables, as files or as data frames."""

from pathlib import Path
from typing import Any

from feedermarket.access.auction import Auction
from feedermarket.access.results import AuctionResult
from feedermarket.core.errors import InputError
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.results import DayResult, Settlement
from feedermarket.formats.files import FilePath, write_files
from feedermarket.formats.markets.earlier import set_aside_other_tables, sparing
from feedermarket.formats.markets.folders import RESULT, STATEMENT_COLUMNS, statement_rows
from feedermarket.report.auction import auction_page
from feedermarket.report.day import day_page
from feedermarket.report.settlement import settlement_page
from feedermarket.report.table import TidyTable
from feedermarket.report.tables import auction_tables, day_tables, settlement_tables

Result = DayResult | Settlement | AuctionResult


def write_report(directory: FilePath, market: Case | Auction, result: Result) -> Path:
    """Write a result's page and CSV tables, and return the page's path.

    A file of your own is never replaced: ours takes a numbered name, with a warning.
    """
    tables, page_name = _tables(market, result), "report.html"
    match market, result:
        case Case(), DayResult():
            prefix, page = "", day_page(market, result)
        case Case(), Settlement():
            prefix, page = "settled-", settlement_page(market, result)
            if Path(directory, RESULT).exists():
                page_name = prefix + page_name
        case Auction(), AuctionResult():
            prefix, page = "auction-", auction_page(market, result)
    files = {f"{prefix}{name}.csv": table.csv() for name, table in tables.items()}
    files = sparing(directory, {page_name: page, **files})
    write_files(directory, files)
    set_aside_other_tables(directory, prefix, files)
    return Path(directory, next(iter(files)))


def data_frames(market: Case | Auction, result: Result) -> dict[str, Any]:
    """A result's tables and its statements as pandas data frames, by name."""
    statements = TidyTable(STATEMENT_COLUMNS, list(statement_rows(result.statements)))
    tables = _tables(market, result) | {"statements": statements}
    return {name: table.frame(market.timezone) for name, table in tables.items()}


def _tables(market: Case | Auction, result: Result) -> dict[str, TidyTable]:
    buses = {bus.id for bus in market.feeder.buses}
    starts = [market.period_start(period) for period in range(market.periods)]
    if starts == [period.start for period in result.periods]:
        match market, result:
            case Case(), DayResult(periods=[day, *_]):
                if day.dlmp.keys() == buses and day.awards.keys() == _resources(market):
                    return day_tables(market, result)
            case Case(), Settlement(periods=[settled, *_]):
                found = set(settled.balancing_price), set(settled.deliveries)
                if found == (buses, _resources(market)):
                    return settlement_tables(market, result)
            case Auction(), AuctionResult(periods=[sold, *_]):
                if sold.injection_price.keys() == buses:
                    return auction_tables(result)
    raise InputError("the result is not this market's: their kind, periods, buses or ids differ")


def _resources(case: Case) -> set[str]:
    return {unit.id for unit in case.resources}
