"""The access auction's files: an auction, an aggregator's households, and metered profiles."""

from pathlib import Path

from feedermarket.access.aggregator import Portfolio
from feedermarket.access.auction import Auction
from feedermarket.access.metering import Profile
from feedermarket.core.errors import InputError
from feedermarket.core.horizon import Horizon
from feedermarket.core.schema import Model
from feedermarket.coupling import Cover, utility_range
from feedermarket.dayahead.case import Case
from feedermarket.formats.documents import check_format, read_document
from feedermarket.formats.files import FilePath
from feedermarket.formats.markets.auction_results import (
    read_auction_result,
    read_cleared_auction,
    write_auction,
)
from feedermarket.formats.markets.connections import CONNECTION_COLUMNS, connection_in
from feedermarket.formats.markets.references import MarketFile, check_same_feeder
from feedermarket.formats.spelling import respelled
from feedermarket.formats.tables.headers import Quantity
from feedermarket.formats.tables.periods import PERIOD_COLUMNS, read_timing
from feedermarket.formats.tables.quantities import read_quantities
from feedermarket.formats.tables.reading import read_table
from feedermarket.grid.places import Place, place_label, stated_place

__all__ = [
    "read_auction",
    "read_auction_result",
    "read_cleared_auction",
    "read_portfolio",
    "read_profiles",
    "write_auction",
]


class _RangeOfCase(Model):
    case: str
    cover: Cover = "all"


def read_auction(path: FilePath) -> Auction:
    """An auction from JSON or YAML. Paths in it are relative to it.

    Its `feeder` may be a path. Its `utility_range` may be `{case: PATH, cover: all | firm}`,
    and the feeder may then be left to that case. Its `utility_history` may be a table's path.
    """
    file = MarketFile(path, Auction)
    if not isinstance(file.fields.get("utility_range"), dict):
        return file.parse()
    case = None
    try:
        link = _RangeOfCase.parse(respelled(file.fields.pop("utility_range"), _RangeOfCase))
        if file.fields.get("utility_history"):
            raise InputError("stands in place of utility_history; give only one of them")
        case = file.follow("utility_range", link.case, _read_case_without_access)
    except InputError as error:
        file.report("utility_range", error)
    if case is None:
        file.excused.add("feeder")
    else:
        file.fields.setdefault("feeder", case.feeder)
    file.fields.setdefault("utility_dispatched", True)
    auction = file.parse()
    assert case is not None
    with file.blamed("utility_range"):
        check_same_feeder(auction.feeder, case.feeder, "the day-ahead case")
        ranges = utility_range(case, auction, link.cover)
    return auction.model_copy(update={"utility_range": tuple(ranges)})


def _read_case_without_access(path: Path) -> Case:
    # The case may name the folder that this very auction is yet to be cleared into.
    file = MarketFile(path, Case)
    file.fields.pop("access", None)
    return file.parse()


def read_portfolio(path: FilePath) -> Portfolio:
    """A horizon and its `aggregators`. The rest of an auction file is passed over."""
    data = read_document(path, Portfolio, Auction)
    check_format(data, Portfolio, str(path))
    if isinstance(data, dict):
        unused = Auction.model_fields.keys() - Portfolio.model_fields.keys()
        data = {key: value for key, value in data.items() if key not in unused}
    return Portfolio.parse(data, str(path))


def read_profiles(path: FilePath, periods: Horizon | int) -> list[Profile]:
    """Metered net injections from the columns `period`, `participant`, `bus` and `injection_mw`.

    On a feeder with phases, `phases` and `connection` say which access a row is held against.
    """
    asked = "participant", "bus", Quantity("injection_mw"), *PERIOD_COLUMNS, *CONNECTION_COLUMNS
    table = read_table(path, asked)
    table.report_other_figures("is not read; give one net injection_mw, + or -")
    table.require_rows("participant", "bus")
    labels = [
        (
            table.text(row, "participant"),
            stated_place(Place(table.text(row, "bus"), **connection_in(table, row))),
        )
        for row in table.rows
    ]
    timing = read_timing(table, periods, labels)
    metered_mw = read_quantities(table, [table.at["injection_mw"]], timing.hours)[:, 0]
    series_mw = timing.series(
        labels, metered_mw, lambda label: f"{label[0]} at bus {place_label(label[1])}", "reading"
    )
    table.check()
    return [
        Profile.parse(
            {"participant": participant, **place._asdict(), "injection_mw": mw}, table.source
        )
        for (participant, place), mw in series_mw.items()
    ]
