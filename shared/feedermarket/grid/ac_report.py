"""What an exact AC power flow finds, as it is published."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, Self

from feedermarket.core.errors import in_periods
from feedermarket.core.schema import Model, unwritten

# `linear` is the papers' lossless LinDistFlow. `ac` is corrected until it holds with losses, and
# `three_phase` is the same on each phase.
NetworkModel = Literal["linear", "ac", "three_phase"]


class AcReport(Model):
    """The worst over some profiles of injections. Its figures are None if none has a solution."""

    profiles: int
    # Those for which the power flow has no solution. They count as breaking a limit.
    unsolved: int
    # The share with a voltage over 0.0001 pu outside its band, or a line over 0.1% overloaded.
    breaking_share: float
    # The share with every voltage within 0.001 pu of its band.
    near_share: float
    lowest_voltage_pu: float | None = None
    lowest_voltage_bus: str | None = None
    highest_voltage_pu: float | None = None
    highest_voltage_bus: str | None = None
    # Flow over rating, in its own unit, at either end; None if no branch carries a rated flow.
    highest_loading: float | None = None
    highest_loading_branch: str | None = None
    # The mean over the profiles that have a solution.
    losses_mw: float | None = None
    worst_breach: str | None = None
    # Its size, in multiples of the 0.0001 pu or 0.1% that a limit may be passed by.
    breach_size: float = 0.0
    # On a feeder with phases.
    lowest_voltage_phase: str | None = unwritten(None)
    highest_voltage_phase: str | None = unwritten(None)

    @classmethod
    def pooled(cls, reports: Sequence["AcReport"]) -> Self:
        """One report on all their profiles."""
        profiles, unsolved = sum(r.profiles for r in reports), sum(r.unsolved for r in reports)
        losses_mw = sum((r.losses_mw or 0) * (r.profiles - r.unsolved) for r in reports)
        fields: dict[str, object] = {}
        for pick, *keys in (
            (min, "lowest_voltage_pu", "lowest_voltage_bus", "lowest_voltage_phase"),
            (max, "highest_voltage_pu", "highest_voltage_bus", "highest_voltage_phase"),
            (max, "highest_loading", "highest_loading_branch"),
        ):
            found = [tuple(getattr(report, key) for key in keys) for report in reports]
            if found := [figures for figures in found if figures[0] is not None]:
                fields.update(zip(keys, pick(found), strict=True))
        worst = max(reports, key=lambda report: report.breach_size)
        return cls(
            profiles=profiles,
            unsolved=unsolved,
            breaking_share=sum(r.breaking_share * r.profiles for r in reports) / profiles,
            near_share=sum(r.near_share * r.profiles for r in reports) / profiles,
            losses_mw=losses_mw / (profiles - unsolved) if profiles > unsolved else None,
            worst_breach=worst.worst_breach,
            breach_size=worst.breach_size,
            **fields,
        )

    @property
    def trouble(self) -> str | None:
        """What is wrong, to follow "under an AC power flow"; None if nothing is."""
        if self.unsolved:
            return "has no solution: the voltage collapses"
        return self.worst_breach and f"breaks {self.worst_breach}"


def worst_of(by_period: Mapping[int, AcReport]) -> tuple[int, AcReport]:
    """Of reports that have trouble. A profile with no solution is worse than any breach."""
    return max(by_period.items(), key=lambda pair: (pair[1].unsolved > 0, pair[1].breach_size))


def unsafe_warnings(what: str, by_period: Mapping[int, AcReport], more: str = "") -> Iterator[str]:
    """One warning for all the periods that have trouble, if any has."""
    if unsafe := {period: report for period, report in by_period.items() if report.trouble}:
        period, worst = worst_of(unsafe)
        when = f"at worst, in period {period}, " * (len(unsafe) > 1)
        yield (
            f"under an AC power flow {what} is unsafe in {in_periods(unsafe)}; {when}it "
            f"{worst.trouble}{more}"
        )
