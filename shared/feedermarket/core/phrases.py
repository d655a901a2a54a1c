"""Counts, periods and amounts as messages say them."""

from collections.abc import Iterable
from itertools import groupby

# With no feeder to go by, a smaller figure reads better in kW.
SMALL_MW = 0.1
_MOST_RUNS = 12


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def runs(numbers: Iterable[int]) -> str:
    """'1-3, 7' for 1, 2, 3, 7. A long list ends with how many more numbers there are."""
    found = [
        [number for _, number in run]
        for _, run in groupby(enumerate(sorted(set(numbers))), key=lambda pair: pair[1] - pair[0])
    ]
    shown = (f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in found[:_MOST_RUNS])
    rest = sum(map(len, found[_MOST_RUNS:]))
    return ", ".join(shown) + f" and {rest:,} more" * bool(rest)


def named_periods(numbers: Iterable[int]) -> str:
    """'period 2', or 'periods 1-3, 7'."""
    distinct = set(numbers)
    return f"period{'s' * (len(distinct) > 1)} {runs(distinct)}"


def amount(figure: float, unit: str) -> str:
    """To four digits. What is small in MW, MWh, Mvar or MVA is given in kW and the like."""
    if unit.startswith("M") and 0 < abs(figure) < SMALL_MW:
        figure, unit = 1000 * figure, f"k{unit[1:]}"
    return f"{float(f'{figure:.4g}'):z,.12f}".rstrip("0").rstrip(".") + f" {unit}"
