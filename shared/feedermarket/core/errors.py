"""The failures that a caller can act on. Each carries its causes as data."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

_MOST_SHOWN = 100
_FIGURES = re.compile(r"[-+.e0-9]+ MW|in [0-9]+ of")


class FeedermarketError(Exception):
    """A failure whose message is fit to show to a user."""


@dataclass(frozen=True)
class Problem:
    """One fault in some input: where it is (a field, row or id) and what is wrong."""

    where: str
    message: str

    def __str__(self) -> str:
        return f"{self.where}: {self.message}" if self.where else self.message


class InputError(FeedermarketError):
    """Bad input, with every problem found. `source` names the file or request."""

    def __init__(self, problems: str | Iterable[Problem], source: str = "") -> None:
        self.problems = (Problem("", problems),) if isinstance(problems, str) else tuple(problems)
        self.source = source
        super().__init__(self.problems, source)

    def __str__(self) -> str:
        prefix = f"{self.source}: " if self.source else ""
        if len(self.problems) == 1:
            return f"{prefix}{self.problems[0]}"
        return f"{prefix}{len(self.problems)} problems{_bullets(self.problems)}"


@dataclass(frozen=True)
class Shortfall:
    """A requirement that cannot be met in a period (counted from 1), and by how much."""

    period: int
    start: str
    requirement: str
    amount: float
    unit: str
    advice: str = ""
    # The ids of the bids that load it, the heaviest first.
    bids: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        vars(self)["bids"] = tuple(self.bids)  # JSON gives a list.

    def __str__(self) -> str:
        missed = f"{self.requirement} is missed by {self.amount:.6g} {self.unit}"
        bids = f"the bids that load it are {listed(self.bids)}" if self.bids else ""
        return f"period {self.period} ({self.start}): " + "; ".join(
            filter(None, [missed, bids, self.advice])
        )


class InfeasibleError(FeedermarketError):
    """No outcome meets every requirement. `remarks` are other facts that may be why."""

    def __init__(self, shortfalls: Iterable[Shortfall], remarks: Iterable[str] = ()) -> None:
        self.shortfalls, self.remarks = tuple(shortfalls), tuple(remarks)
        super().__init__(self.shortfalls, self.remarks)

    def __str__(self) -> str:
        # A requirement may quote figures of its period, which make it no other cause.
        causes = defaultdict[tuple[str, str], list[Shortfall]](list)
        for own in self.shortfalls:
            causes[_FIGURES.sub("", own.requirement), own.advice].append(own)
        return f"no feasible outcome{_bullets((*map(_once, causes.values()), *self.remarks))}"


def _once(same: Sequence[Shortfall]) -> str:
    """One cause, as it is at first, and where else it holds."""
    first, worst = min(same, key=lambda own: own.period), max(same, key=lambda own: own.amount)
    if not (later := {own.period for own in same} - {first.period}):
        return str(worst)
    return f"{first} (likewise in {in_periods(later)}; at worst by {worst.amount:.6g} {worst.unit})"


def in_periods(numbers: Iterable[int]) -> str:
    """As "period 3" or "periods 1 to 6, 9"."""
    numbers = sorted(set(numbers))
    runs = [[n for _, n in run] for _, run in groupby(enumerate(numbers), lambda at: at[1] - at[0])]
    spans = (f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs)
    return f"period{'s' * (len(numbers) > 1)} {listed(spans)}"


def advised(shortfalls: Iterable[Shortfall], advice: str) -> list[Shortfall]:
    """The same shortfalls, with this after any advice that they have."""
    return [replace(s, advice="; ".join(filter(None, (s.advice, advice)))) for s in shortfalls]


class SolverError(FeedermarketError):
    """A solver stopped without an answer that can be trusted."""


def listed(names: Iterable[str], most: int = 10) -> str:
    """For a message: the first few names, and how many more there are."""
    names = list(names)
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    text = ", ".join(names[:most]) + more
    return text if text.isprintable() else repr(text)[1:-1]


def _bullets(items: tuple[object, ...]) -> str:
    shown = "".join(f"\n  - {item}" for item in items[:_MOST_SHOWN])
    hidden = len(items) - _MOST_SHOWN
    return f"{shown}\n  and {hidden} more" if hidden > 0 else shown
