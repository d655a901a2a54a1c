"""What flags are made with: their names, groups of them, and the records that they fill in."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

from feedermarket.core.errors import InputError, Problem

if TYPE_CHECKING:
    from feedermarket.core.schema import Model

Callback = TypeVar("Callback", bound=Callable[..., None])
Record = TypeVar("Record", bound="Model")

# Spelled out, since the library's own list would load gRPC for `--help`.
SERVICES = ("network", "bids", "clearing", "prices")


def flag_of(field: str) -> str:
    return field and "--" + field.replace("_", "-")


def together(*flags: Callable[[Any], Any]) -> Callable[[Callback], Callback]:
    """One decorator that adds some flags, which `--help` lists in this order."""

    def add(callback: Callback) -> Callback:
        for flag in reversed(flags):
            callback = flag(callback)
        return callback

    return add


def parse_flags(record: type[Record], values: Mapping[str, object]) -> Record:
    """A record from the values of its flags, with faults reported under the flags' names."""
    try:
        return record.parse(values)
    except InputError as error:
        raise InputError(Problem(flag_of(p.where), p.message) for p in error.problems) from None
