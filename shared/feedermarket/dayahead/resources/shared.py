"""A period's resources as they travel in tasks: one string, made once and read once a worker."""

from functools import cache, cached_property, lru_cache
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator, TypeAdapter

from feedermarket.core.schema import ALREADY_CHECKED
from feedermarket.dayahead.resources import PeriodResource

# A worker keeps a day of hours, unless each is so long that they would crowd its memory.
_PERIODS_KEPT = 24
_LONGEST_KEPT = 1_000_000


class _Resources(tuple[PeriodResource, ...]):
    @cached_property
    def text(self) -> str:
        return _adapter().dump_json(self).decode()


@cache
def _adapter() -> TypeAdapter[tuple[PeriodResource, ...]]:
    return TypeAdapter(tuple[PeriodResource, ...])


def _from_text(text: str) -> _Resources:
    return _Resources(_adapter().validate_json(text, context=ALREADY_CHECKED))


_kept_from_text = lru_cache(maxsize=_PERIODS_KEPT)(_from_text)


def _read(value: Any) -> _Resources:
    """From a task's string, or from records, which have been checked already."""
    if isinstance(value, str):
        return (_kept_from_text if len(value) <= _LONGEST_KEPT else _from_text)(value)
    return value if isinstance(value, _Resources) else _Resources(value)


SharedResources = Annotated[
    tuple[PeriodResource, ...],
    PlainValidator(_read),
    PlainSerializer(lambda resources: _read(resources).text, when_used="json"),
]
