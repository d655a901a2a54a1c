"""What a publisher's module hands over, and how it becomes one series with no overlap."""

import difflib
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from typing import NamedTuple

from feedermarket.core.errors import InputError, Problem, listed
from feedermarket.core.schema import natural_order
from feedermarket.formats.iso.clock import DAY, MINUTE, stamp
from feedermarket.formats.iso.content import Content
from feedermarket.formats.iso.options import PriceOptions
from feedermarket.formats.iso.series import Interval
from feedermarket.formats.tables.headers import fold
from feedermarket.formats.tables.reading import MAX_PROBLEMS

_MOST_SUGGESTED = 15


class Location(NamedTuple):
    name: str
    # The publisher's id, by which it may be asked for too.
    code: str = ""
    # A second series for a place, which is read only when asked for or alone.
    is_alternative: bool = False

    def __str__(self) -> str:
        both = self.code not in ("", self.name) and self.name
        return f"{self.name} ({self.code})" if both else self.name or self.code


@dataclass(frozen=True, slots=True)
class Quote:
    """A price as a file gives it. Of two for the same interval, the higher `version` holds."""

    where: str
    start: datetime
    end: datetime
    price: float
    currency: str = "USD"
    version: float = 0
    # The clock of its day, where the file names one.
    zone: tzinfo | None = None

    def __post_init__(self) -> None:
        if not MINUTE <= self.end - self.start <= 7 * DAY:
            raise ValueError("an interval must last between a minute and a week")


# A file may hold thousands of locations, so only the chosen one's rows are read.
Listing = Mapping[Location, Callable[[], list[Quote]]]


@dataclass(frozen=True)
class Publisher:
    """One source of prices. `read` returns None for content that is not its own."""

    name: str
    # The clock by which it counts its days; None to go by the file.
    zone: tzinfo | None
    read: Callable[[Content, PriceOptions], Listing | None]


def choose(locations: Collection[Location], wanted: str | None, source: str) -> Location:
    """The location with this name or id in any letter case, or else the only one."""
    if not locations:
        raise InputError("holds no prices, or only their components", source)
    if list(locations) == [Location("")]:
        return Location("")  # The file is one series, and does not say whose.
    if not wanted:
        found = [place for place in locations if not place.is_alternative] or list(locations)
        fault = f"holds {len(found):,} locations; name one: "
    else:
        found = [place for place in locations if wanted in (place.name, place.code)] or [
            place for place in locations if fold(wanted) in map(fold, (*place[:2], str(place)))
        ]
        fault = f"has several locations named {wanted!r}; give the id of one: "
    if len(found) == 1:
        return found[0]
    if found:
        names = sorted(map(str, found), key=natural_order)
        raise InputError(fault + listed(names, _MOST_SUGGESTED), source)
    if found := alternatives(locations, wanted or ""):
        names = [place.name for place in found]
        raise InputError(
            f"has no price from the main day-ahead auction of {names[0].partition('/')[0]}, only "
            f"from a second auction; to read that, give the location {' or '.join(names)}",
            source,
        )
    near = _near(wanted or "", locations)
    names = near or sorted(map(str, locations), key=natural_order)
    hint = "near matches" if near else "it has"
    message = f"has no location {wanted!r:.80}; {hint}: {listed(names, _MOST_SUGGESTED)}"
    raise InputError(message, source)


def alternatives(locations: Collection[Location], name: str) -> list[Location]:
    """The second series of the place with this name or id."""
    prefix = f"{fold(name)}/"
    return [
        place
        for place in locations
        if place.is_alternative and any(fold(own).startswith(prefix) for own in place[:2])
    ]


def reconcile(quotes: Iterable[Quote], source: str) -> tuple[Interval, ...]:
    """Intervals in time order. Repeats and superseded versions go; a disagreement is refused."""
    kept: list[Quote] = []
    problems = []
    for quote in sorted(quotes, key=lambda quote: (quote.start, quote.end, -quote.version)):
        if not kept or quote.start >= (last := kept[-1]).end:
            kept.append(quote)
        elif (quote.start, quote.end) != (last.start, last.end):
            message = f"overlaps the interval from {stamp(last.start)} in {last.where}"
            problems.append(Problem(quote.where, message))
        elif quote.version == last.version and quote.price != last.price:
            message = (
                f"gives {quote.price:.10g} for {stamp(quote.start)}, "
                f"but {last.where} gives {last.price:.10g}; keep one"
            )
            problems.append(Problem(quote.where, message))
    if problems:
        raise InputError(problems[:MAX_PROBLEMS], source)
    return tuple(Interval(q.start.astimezone(UTC), q.end.astimezone(UTC), q.price) for q in kept)


def _near(wanted: str, locations: Collection[Location]) -> list[str]:
    key = fold(wanted)[:80]
    labels = {fold(place.name or place.code)[:80]: str(place) for place in locations}
    close = difflib.get_close_matches(key, labels, _MOST_SUGGESTED)
    containing = sorted(name for name in labels if key in name)
    return [labels[name] for name in dict.fromkeys([*containing, *close])]
