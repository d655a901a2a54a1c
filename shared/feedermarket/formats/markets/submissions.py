"""The files that people hand to the services: registrations, terms, bids and forecasts."""

from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np

from feedermarket.access.auction import AccessBid, Auction
from feedermarket.api.calendar import Calendar, plain_day
from feedermarket.api.records import Forecast, MarketTerms, Registration
from feedermarket.core.errors import InputError, Problem
from feedermarket.core.horizon import Horizon
from feedermarket.core.schema import CheckedModel, Fault, Model, duplicate_ids, peek
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.resources import OPERATORS_COSTS, Resource
from feedermarket.forecast.outlook import Outlook
from feedermarket.formats.documents import read_document
from feedermarket.formats.files import FilePath, linked_path
from feedermarket.formats.markets.auctions import read_auction
from feedermarket.formats.markets.cases import read_case
from feedermarket.formats.markets.connections import CONNECTION_COLUMNS, connection_in
from feedermarket.formats.markets.forecasts import outlook_in, read_forecast_table
from feedermarket.formats.markets.histories import read_history
from feedermarket.formats.markets.offers import read_offers
from feedermarket.formats.markets.references import horizon_in
from feedermarket.formats.tables.headers import Column, Quantity
from feedermarket.formats.tables.quantities import read_quantities
from feedermarket.formats.tables.reading import is_table, read_table

M = TypeVar("M", bound=Model)


class _Bids(CheckedModel):
    resources: tuple[Resource, ...]

    @classmethod
    def cross_check(cls, data: object) -> Iterator[Fault]:
        yield from duplicate_ids(data, "resources")
        if peek(data, "resources") == []:
            yield ("resources",), "is empty"


class _AccessBids(CheckedModel):
    bids: tuple[AccessBid, ...]

    @classmethod
    def cross_check(cls, data: object) -> Iterator[Fault]:
        if peek(data, "bids") == []:
            yield ("bids",), "is empty"


def read_bids(
    path: FilePath, periods: Horizon | int | None = None
) -> tuple[Resource, ...] | tuple[AccessBid, ...]:
    """A case's `resources` or an auction's `bids`, a bare list, or one; or a table of either.

    A table with times, or with energy in place of power, needs the market's horizon as `periods`.
    """
    records = _Bids, _AccessBids, Resource, AccessBid
    data = read_offers(path, periods) if is_table(path) else read_document(path, *records)
    if isinstance(data, list) and data and all(peek(item, "bid_id") for item in data):
        data = _listed_bids(data)
    if peek(data, "aggregators"):
        fault = "stay with you: derive their bids with `feedermarket aggregator`, and submit those"
        raise InputError([Problem("aggregators", fault)], str(path))
    if not (isinstance(data, dict) and data.keys() & {"resources", "bids"}):
        items = data if isinstance(data, list) else [data]
        is_access = any(peek(item, "direction") for item in items)
        data = {"bids" if is_access else "resources": items}
    if "bids" in data:
        return _AccessBids.parse(data, str(path)).bids
    return _Bids.parse(data, str(path)).resources


def _listed_bids(revisions: list[Any]) -> list[Any]:
    """The bids in a list of revisions, less the operator's costs in a participant's own."""
    last = {str(peek(revision, "bid_id")): revision for revision in revisions}
    offers = []
    for revision in last.values():
        bid = peek(revision, "bid")
        if isinstance(offer := peek(bid, "resource") or peek(bid, "access"), dict):
            theirs = OPERATORS_COSTS if peek(revision, "by_participant") else ()
            offers.append({key: value for key, value in offer.items() if key not in theirs})
    return offers


def read_standing_bids(path: FilePath, period_minutes: int = 60) -> list[Resource]:
    """A table may name only some periods, so it cannot say for itself how long they are."""
    offers = read_bids(path, plain_day(period_minutes))
    if not (resources := [offer for offer in offers if not isinstance(offer, AccessBid)]):
        raise InputError("holds bids for access; standing bids are for resources", str(path))
    return resources


def read_calendar(path: FilePath, feeder_id: str) -> Calendar:
    """A feeder's calendar from JSON or YAML, which need not repeat the feeder's id."""
    return _read_named(Calendar, read_document(path, Calendar), "feeder_id", feeder_id, path)


def _read_named(record: type[M], data: object, key: str, name: str, path: FilePath) -> M:
    found = record.parse({key: name} | data if isinstance(data, dict) else data, str(path))
    if (own := getattr(found, key)) != name.strip():
        raise InputError([Problem(key, f"is {own!r}, not {name!r}")], str(path))
    return found


def read_market(path: FilePath) -> Case | Auction:
    """A day-ahead case or an auction, whichever has more of the file's keys."""
    data = read_document(path, Case, Auction)
    keys = set(data if isinstance(data, dict) else ())
    is_auction = len(keys & Auction.model_fields.keys()) > len(keys & Case.model_fields.keys())
    return read_auction(path) if is_auction else read_case(path)


def read_terms(path: FilePath, market_id: str) -> MarketTerms:
    """A market's terms from JSON or YAML, which need not repeat its id."""
    data = read_document(path, MarketTerms)
    if isinstance(link := peek(auction := peek(data, "auction"), "utility_history"), str):
        auction["utility_history"] = read_history(linked_path(path, link), horizon_in(auction))
    return _read_named(MarketTerms, data, "id", market_id, path)


def read_forecast(path: FilePath, horizon: Horizon | None = None) -> Forecast:
    """The operator's forecast from JSON, YAML or a table. One with a `start` is fit to `horizon`.

    Its `loads` are by the market's own periods either way.
    """
    if is_table(path):
        return Forecast.parse({"sites": read_forecast_table(path, horizon)}, str(path))
    data = read_document(path, Forecast, Outlook)
    if peek(data, "start") is not None:
        loads = data.pop("loads", ())
        outlook = outlook_in(data, path, horizon)
        sites = [site.model_dump(exclude={"capacity_mw"}) for site in outlook.sites]
        data = {"sites": sites, "correlation": outlook.correlation, "loads": loads}
    return Forecast.parse(data, str(path))


def read_registrations(path: FilePath) -> list[Registration]:
    """Resources from a column for each field of `Registration`, less any that has a default."""
    texts = ["id", "participant", "bus", "kind"]
    limits = [Quantity("capacity_mw"), Column("max_q_ratio", optional=True)]
    table = read_table(path, [*texts, *limits, *CONNECTION_COLUMNS])
    columns = table.at
    figures = [column.name for column in limits if column.name in columns]
    # An unreadable figure is reported here, and as 0 it hides no other fault in its row.
    values = np.nan_to_num(read_quantities(table, [columns[name] for name in figures], None))
    first_rows: dict[str, int] = {}
    registrations = []
    for row, numbers in zip(table.rows, values.tolist(), strict=True):
        fields = {name: row.cells[columns[name]] for name in texts}
        fields |= {"kind": table.keyword(row, "kind"), **connection_in(table, row)}
        if (first := first_rows.setdefault(fields["id"], row.number)) != row.number:
            table.report(row, columns["id"], f"{fields['id']!r} is already in row {first}")
        try:
            registrations.append(
                Registration.parse(fields | dict(zip(figures, numbers, strict=True)))
            )
        except InputError as error:
            for problem in error.problems:
                table.report(row, columns.get(problem.where), problem.message)
    table.require_rows()
    return registrations
