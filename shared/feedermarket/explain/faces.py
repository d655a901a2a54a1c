"""The linear model holds a rating as a polygon. To a reader its faces are one limit."""

from collections.abc import Iterable
from operator import add, or_
from typing import TypeVar

from feedermarket.grid.limits import Limit, NamedLimit

L = TypeVar("L", bound=NamedLimit)

# More rating moves every face. Two may have a price in the same scenario, so shares do not add.
_JOINED = {"shadow_price": add, "contribution": add, "in_schedule": or_, "scenario_share": max}


def whole_limits(limits: Iterable[L]) -> list[L]:
    """In the same order, with the faces of each rating joined."""
    found: dict[Limit, L] = {}
    for limit in limits:
        key, figures = Limit(limit.kind, limit.element, limit.phase), {"face": 0}
        for name, join in _JOINED.items():
            if (earlier := getattr(found.get(key), name, None)) is not None:
                figures[name] = join(earlier, getattr(limit, name))  # type: ignore[operator]
        found[key] = limit.model_copy(update=figures)
    return list(found.values())
