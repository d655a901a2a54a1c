"""The access auction's files: an auction, an aggregator's households, and metered profiles."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from feedermarket.access.aggregator import Portfolio
from feedermarket.access.auction import Auction
from feedermarket.access.metering import Profile
from feedermarket.core.errors import InputError, Problem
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
from feedermarket.formats.markets.scenarios import group_rows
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
        link = _RangeOfCase.parse(file.fields.pop("utility_range"))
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
    data = read_document(path)
    check_format(data, Portfolio.model_fields["format"].default, str(path))
    if isinstance(data, dict):
        unused = Auction.model_fields.keys() - Portfolio.model_fields.keys()
        data = {key: value for key, value in data.items() if key not in unused}
    return Portfolio.parse(data, str(path))


def read_profiles(path: FilePath, periods: int) -> list[Profile]:
    """Metered net injections from the columns `period`, `participant`, `bus` and `injection_mw`.

    On a feeder with phases, `phases` and `connection` say which access a row is held against.
    """
    table = read_table(path, ("period", "participant", "bus", "injection_mw", *CONNECTION_COLUMNS))
    period_at, participant_at, bus_at, injection_at = table.columns
    for column in filter(table.holds_figures, table.other_columns()):
        table.report(table.header, column, "is not read; give one net injection_mw, + or -")
    metered_mw = table.numbers([injection_at])[:, 0]
    places = defaultdict[tuple[str, Place], list[int]](list)
    for index, row in enumerate(table.rows):
        place = stated_place(Place(row.cells[bus_at], **connection_in(table, row)))
        places[row.cells[participant_at], place].append(index)
    series_mw = {}
    for (participant, place), indices in places.items():
        # It shares the whole table's list of problems.
        part = replace(table, rows=[table.rows[index] for index in indices])
        if not (participant and place.bus):
            part.report(part.rows[0], bus_at if participant else participant_at, "is blank")
            continue
        by_period = group_rows(part, [period_at], periods)
        if missing := [str(period) for period, rows in enumerate(by_period, 1) if not rows]:
            message = f"has no reading in period {', '.join(missing)}"
            table.problems.append(Problem(f"{participant} at bus {place_label(place)}", message))
        series_mw[participant, place] = [metered_mw[indices[rows[0]]] for rows in by_period if rows]
    table.check()
    if not series_mw:
        raise InputError("has no rows under its header", table.source)
    return [
        Profile.parse(
            {"participant": participant, **place._asdict(), "injection_mw": mw}, table.source
        )
        for (participant, place), mw in series_mw.items()
    ]
