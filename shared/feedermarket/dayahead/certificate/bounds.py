"""What the methods of certification have in common."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from feedermarket.dayahead.certificate.validation import Trial
from feedermarket.dayahead.options import Options
from feedermarket.dayahead.pricing.candidate import Candidate
from feedermarket.dayahead.results import Certificate
from feedermarket.grid.ac_report import NetworkModel


@dataclass(frozen=True)
class Certified:
    """The candidate chosen for a period, with its cost on unseen scenarios."""

    candidate: Candidate
    expected_cost: float
    certificate: Certificate | None = None


@dataclass(frozen=True)
class CertifiedDay:
    periods: list[Certified]
    certificate: Certificate | None = None
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Bounds:
    """A method's findings, for a period or a day."""

    cost: float
    lower: float | None
    upper: float
    gap: float | None
    violation: float

    def certificate(
        self,
        network_model: NetworkModel,
        options: Options,
        scope: Literal["period", "day"],
        trials: Sequence[Trial],
    ) -> Certificate:
        tried = sum(trial.size for trial in trials)
        missed = sum((Counter(trial.missed) for trial in trials), Counter())
        return Certificate(
            method=options.method,
            network_model=network_model,
            confidence=options.confidence,
            scope=scope,
            lower_bound=self.lower,
            upper_bound=self.upper,
            gap=self.gap,
            relative_gap=self.relative_gap(options),
            policy_violation_bound=self.violation,
            validation_samples=tried,
            shed_share=sum(trial.shedding for trial in trials) / max(tried, 1),
            unbalanced_share=sum(trial.unbalanced for trial in trials) / max(tried, 1),
            unbalanced_limits={name: count / tried for name, count in missed.most_common()},
        )

    def relative_gap(self, options: Options) -> float | None:
        """(46), but over an absolute value: the cost nets off demand, so it may be negative."""
        base = self.lower if options.method == "paper" else self.cost
        if self.gap is None or base is None or (self.gap and not base):
            return None
        return self.gap / abs(base) if self.gap else 0.0
