"""The flags of every command that reads a wholesale price file."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

from feedermarket_cli.flags import flag_of, parse_flags, together

_OPTIONS = {
    "timezone": ("ZONE", "Of the day, and of times that name none.  [default: the prices']"),
    "currency": ("CODE", "Such as EUR. Prices in another are refused."),
    "time_column": ("NAME", "In a table of no known publisher's: the column of times."),
    "price_column": ("NAME", "Its column of prices."),
    "stamps": ("[start|end]", "Whether its times start or end their intervals."),
    "date_column": ("NAME", "Its column of dates, if the times have none."),
    "location_column": ("NAME", "Its column of places, if it has several."),
}
_flags = together(
    click.option(
        "--location", metavar="NAME", help="A node, hub or zone, if the prices have several."
    ),
    *(
        click.option(flag_of(name), metavar=var, help=text)
        for name, (var, text) in _OPTIONS.items()
    ),
)


def price_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the arguments `location` and `reading`, which is a `PriceOptions`."""

    @wraps(command)
    def with_options(*positional: Any, **given: Any) -> None:
        from feedermarket.formats.iso import PriceOptions

        reading = parse_flags(PriceOptions, {name: given.pop(name) for name in _OPTIONS})
        command(*positional, reading=reading, **given)

    return _flags(with_options)
