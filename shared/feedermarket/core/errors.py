"""The failures that a caller can act on. Each carries its causes as data."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

_MOST_SHOWN = 100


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

    def __str__(self) -> str:
        return (
            f"period {self.period} ({self.start}): {self.requirement} "
            f"is missed by {self.amount:.6g} {self.unit}"
        ) + (f"; {self.advice}" if self.advice else "")


class InfeasibleError(FeedermarketError):
    """No outcome meets every requirement."""

    def __init__(self, shortfalls: Iterable[Shortfall]) -> None:
        self.shortfalls = tuple(shortfalls)
        super().__init__(self.shortfalls)

    def __str__(self) -> str:
        return f"no feasible outcome{_bullets(self.shortfalls)}"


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
