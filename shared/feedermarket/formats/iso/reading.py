"""From files to one location's series."""

import logging
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from datetime import UTC

from feedermarket.core.errors import InputError
from feedermarket.formats.files import FilePath, read_bytes
from feedermarket.formats.iso.content import MAX_BYTES, Content, unpack
from feedermarket.formats.iso.publishers import publishers
from feedermarket.formats.iso.quotes import Listing, Location, Publisher, Quote, choose, reconcile
from feedermarket.formats.iso.series import PriceSeries

_log = logging.getLogger(__name__)


class UnknownFormatError(InputError):
    """No publisher recognises a file."""


def read_prices(path: FilePath, location: str | None = None) -> PriceSeries:
    """One location's prices from a publisher's file, or from a zip of such files.

    `location` is a name or an id, and may be left out if there is only one.
    """
    source = str(path)
    return gather_prices(unpack(read_bytes(path, MAX_BYTES), source), source, location)


def gather_prices(contents: Iterable[Content], source: str, location: str | None) -> PriceSeries:
    """One location's prices from one publisher's files."""
    found = [(content.source, *_recognise(content)) for content in contents]
    if len(names := sorted({publisher.name for _, publisher, _ in found})) > 1:
        raise InputError(f"mixes the files of {' and '.join(names)}", source)
    listed = defaultdict[Location, list[tuple[str, Listing]]](list)
    for name, _, listing in found:
        for place in listing:
            listed[place].append((name, listing))
    place = choose(listed, location, source)

    quotes: list[Quote] = []
    for name, listing in listed[place]:
        prefix = "" if name == source else f"{name.removeprefix(f'{source}/')}, "
        quotes += (replace(quote, where=prefix + quote.where) for quote in listing[place]())
    if not quotes:
        raise InputError(f"holds no current price for {place}", source)
    if len(currencies := sorted({quote.currency for quote in quotes})) > 1:
        raise InputError(f"mixes prices in {' and '.join(currencies)}", source)
    if others := [other.name for other in listed if other.name.startswith(f"{place.name}/")]:
        _log.warning("%s: read %r, and not the separate series %r", source, place.name, others)
    if place.is_alternative and not location:
        _log.warning("%s: holds only %r, which is not the main auction", source, place.name)

    publisher = found[0][1]
    zone = publisher.zone or min(quotes, key=lambda quote: quote.start).start.tzinfo or UTC
    intervals = reconcile(quotes, source)
    name = place.name or place.code
    return PriceSeries(source, publisher.name, name, currencies[0], zone, intervals)


def _recognise(content: Content) -> tuple[Publisher, Listing]:
    for publisher in publishers():
        if (listing := publisher.read(content)) is not None:
            return publisher, listing
    names = ", ".join(publisher.name for publisher in publishers())
    raise UnknownFormatError(f"is in none of the known price formats: {names}", content.source)
