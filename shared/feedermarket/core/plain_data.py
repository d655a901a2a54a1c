"""Arrays as the plain numbers and mappings of a result."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from feedermarket.core.arrays import Floats


def tidy(values: Floats | float) -> Any:
    """Plain numbers without the solver's last digits, and with no -0."""
    return (np.round(values, 11) + 0.0).tolist()


def by_id(ids: Iterable[str], values: Floats) -> dict[str, float]:
    return dict(zip(ids, tidy(values), strict=True))


def records(ids: Iterable[str], **columns: Floats) -> dict[str, dict[str, float]]:
    """For each id, its line of the named columns."""
    lines = tidy(np.column_stack(list(columns.values())))
    return {
        key: dict(zip(columns, line, strict=True)) for key, line in zip(ids, lines, strict=True)
    }
