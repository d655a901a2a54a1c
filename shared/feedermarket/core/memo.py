"""Remember what was worked out from large records, without reading them through to know them."""

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


class _Same:
    """A key that stands for these very objects. It holds them, so that their ids stay theirs."""

    def __init__(self, records: tuple[object, ...]) -> None:
        self.records, self._ids = records, tuple(map(id, records))

    def __hash__(self) -> int:
        return hash(self._ids)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and self._ids == other._ids


def remembered(function: Function) -> Function:
    """Keep the last two answers of a function of immutable records, by their identity."""
    answer = lru_cache(maxsize=2)(lambda same: function(*same.records))
    return cast(Function, wraps(function)(lambda *records: answer(_Same(records))))
