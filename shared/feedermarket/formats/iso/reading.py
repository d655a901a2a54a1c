"""From files to one location's series."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

from feedermarket.core.errors import InputError
from feedermarket.core.horizon import name_of
from feedermarket.formats.files import FilePath
from feedermarket.formats.iso.any_table import NAMED_COLUMNS
from feedermarket.formats.iso.clock import stamp
from feedermarket.formats.iso.content import Content, read_contents
from feedermarket.formats.iso.options import PriceOptions
from feedermarket.formats.iso.publishers import publishers
from feedermarket.formats.iso.quotes import (
    Listing,
    Location,
    Publisher,
    Quote,
    alternatives,
    choose,
    reconcile,
)
from feedermarket.formats.iso.series import PriceSeries
from feedermarket.formats.iso.suggesting import suggested_command
from feedermarket.formats.iso.units import check_currency
from feedermarket.formats.iso.zones import zone_of_offsets
from feedermarket.formats.tables.headers import fold

_Listed = dict[Location, list[tuple[Content, Callable[[], list[Quote]]]]]

_log = logging.getLogger(__name__)


class UnknownFormatError(InputError):
    """No publisher recognises a file."""


class _Part(NamedTuple):
    content: Content
    publisher: Publisher
    listing: Listing


def read_prices(
    path: FilePath, location: str | None = None, options: PriceOptions | None = None
) -> PriceSeries:
    """One location's prices from a publisher's file, from a zip of such files, or from any table.

    `location` is a name or an id, and may be left out if there is only one.
    """
    return gather_prices(read_contents(path), str(path), location, options)


def gather_prices(
    contents: Iterable[Content],
    source: str,
    location: str | None,
    options: PriceOptions | None = None,
) -> PriceSeries:
    """One location's prices from one publisher's files."""
    options = options or PriceOptions()
    parts = _recognise(list(contents), source, options)
    if len(names := sorted({part.publisher.name for part in parts})) > 1:
        raise InputError(f"mixes the files of {' and '.join(names)}", source)
    listed = _by_location(parts)
    place = choose(listed, location, source)

    quotes: list[Quote] = []
    sheet_starts = set()
    for content, read in listed[place]:
        inner = content.source.removeprefix(source).lstrip("/#")
        prefix, own = f"{inner}, " if inner else "", read()
        quotes += (replace(quote, where=prefix + quote.where) for quote in own)
        if content.sheet and own:
            sheet_starts.add(min(quote.start for quote in own))
    if not quotes:
        raise InputError(f"holds no current price for {str(place) or 'any time'}", source)
    if len(currencies := sorted({quote.currency for quote in quotes})) > 1:
        named = (currency or "no stated currency" for currency in currencies)
        raise InputError(f"mixes prices in {' and '.join(named)}", source)
    check_currency(currencies[0], options.currency, source)

    publisher = parts[0].publisher
    zone, note = _zone(quotes, publisher, options, source)
    series = PriceSeries(
        source,
        publisher.name,
        place.name or place.code,
        currencies[0] or options.currency or "",
        zone,
        reconcile(quotes, source),
        note,
        frozenset(sheet_starts),
    )
    if place.is_alternative and not location:
        _log.warning("%s: holds only %r, which is not the main auction", source, place.name)
    _warn_of_alternatives(series, listed)
    return series


def _by_location(parts: list[_Part]) -> _Listed:
    """Each location's share of each part, however the parts spell its name."""
    listed: _Listed = defaultdict(list)
    spelled: dict[str, Location] = {}
    for content, _, listing in parts:
        for place, read in listing.items():
            listed[spelled.setdefault(place.code or fold(place.name), place)].append(
                (content, read)
            )
    return listed


def _recognise(contents: list[Content], source: str, options: PriceOptions) -> list[_Part]:
    """Each content's publisher. A workbook may have other sheets, of notes or charts."""
    tried = [NAMED_COLUMNS] if options.price_column else publishers()
    parts, unknown = [], []
    for content in contents:
        listings = ((publisher, publisher.read(content, options)) for publisher in tried)
        if found := next((pair for pair in listings if pair[1] is not None), None):
            parts.append(_Part(content, found[0], found[1] or {}))
        else:
            unknown.append(content)
    if strays := [content for content in unknown if not (content.sheet and parts)]:
        if options.price_column:
            raise InputError(f"has no sheet with the column {options.time_column!r}", source)
        raise _unknown_format(strays, source)
    return parts


def _unknown_format(contents: list[Content], source: str) -> UnknownFormatError:
    names = ", ".join(publisher.name for publisher in publishers())
    message = f"is in none of the known price formats: {names}"
    if command := next(filter(None, (suggested_command(own, source) for own in contents)), ""):
        zone = ", with ZONE as in Europe/Berlin" if command.endswith(" ZONE") else ""
        message += f". Name its columns; check this guess at them{zone}:\n  {command}"
    else:
        message += ". For another table, give --time-column, --price-column and --stamps"
    return UnknownFormatError(message, contents[0].source)


def _zone(
    quotes: list[Quote], publisher: Publisher, options: PriceOptions, source: str
) -> tuple[tzinfo, str]:
    """The clock of the days, and what was assumed in finding it."""
    if options.timezone:
        return ZoneInfo(options.timezone), ""
    if len(named := {quote.zone for quote in quotes if quote.zone}) > 1:
        zones = " and ".join(sorted(map(str, named)))
        raise InputError(f"mixes the time zones {zones}; choose one with --timezone", source)
    if zone := next(iter(named), publisher.zone):
        return zone, ""
    starts = sorted(quote.start for quote in quotes)
    if (zone := zone_of_offsets(starts)) is None:
        return starts[0].tzinfo or UTC, "its offsets are no zone's, so days go by the first"
    return zone, f"its offsets are taken for those of {zone}" if name_of(zone) else ""


def _warn_of_alternatives(series: PriceSeries, listed: _Listed) -> None:
    """Name the place's second auctions, and any time for which there is nothing else."""
    for other in alternatives(listed, series.location):
        message = f"read {series.location!r}, and not the separate series {other.name!r}"
        with suppress(InputError):  # A series that is not read may be faulty.
            quotes = (quote for _, read in listed[other] for quote in read())
            if alone := [quote for quote in quotes if series.gaps(quote.start, quote.end)]:
                start, end = min(own.start for own in alone), max(own.end for own in alone)
                message += (
                    f". From {stamp(start)} to {stamp(end)} there is only that second auction"
                )
        _log.warning("%s: %s", series.source, message)
