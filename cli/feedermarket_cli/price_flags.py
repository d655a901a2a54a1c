"""The flags of every command that reads a wholesale price file."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

from feedermarket.core.errors import InputError, Problem

_OPTIONS = {
    "timezone": ("ZONE", "Of the day, and of times that name none.  [default: the prices']"),
    "currency": ("CODE", "Such as EUR. Prices in another are refused."),
    "time_column": ("NAME", "In a table of no known publisher's: the column of times."),
    "price_column": ("NAME", "Its column of prices."),
    "stamps": ("[start|end]", "Whether its times start or end their intervals."),
    "date_column": ("NAME", "Its column of dates, if the times have none."),
    "location_column": ("NAME", "Its column of places, if it has several."),
}


def price_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the arguments `location` and `reading`, which is a `PriceOptions`."""

    @wraps(command)
    def with_options(*positional: Any, **given: Any) -> None:
        from feedermarket.formats.iso import PriceOptions

        try:
            reading = PriceOptions.parse({name: given.pop(name) for name in _OPTIONS})
        except InputError as error:
            raise InputError(Problem(_flag(p.where), p.message) for p in error.problems) from None
        command(*positional, reading=reading, **given)

    for name, (metavar, text) in reversed(_OPTIONS.items()):
        click.option(_flag(name), metavar=metavar, help=text)(with_options)
    text = "A node, hub or zone, if the prices have several."
    return click.option("--location", metavar="NAME", help=text)(with_options)


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"
