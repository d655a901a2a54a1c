"""Output and load that a user supplies: scenarios, history or meter readings."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Self

import numpy as np

from feedermarket.core.arrays import Floats, Packed
from feedermarket.core.errors import InputError, Problem
from feedermarket.core.schema import MAX_MAGNITUDE, Id, Model
from feedermarket.core.series import at
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.resources import Resource
from feedermarket.dayahead.resources.renewable import Renewable

MAX_SAMPLES = 100_000


class Scenarios(Model):
    """For each period, equally likely outcomes: an array of scenarios by `sites`, in MW."""

    sites: tuple[Id, ...]
    output_mw: tuple[Packed, ...]

    @classmethod
    def single(cls, output_mw: Mapping[str, Sequence[float]], periods: int) -> Self:
        """One outcome for each period, such as meter readings, from each site's series."""
        problems = [
            Problem(site, f"has {len(series)} values for {periods} periods")
            for site, series in output_mw.items()
            if len(series) != periods
        ]
        if problems:
            raise InputError(problems)
        table = np.array(list(output_mw.values()), dtype=float).reshape(len(output_mw), periods)
        return cls(sites=tuple(output_mw), output_mw=tuple(table.T[:, None, :]))

    def series(self) -> dict[str, list[float]]:
        """What `single` was given."""
        if any(table.shape != (1, len(self.sites)) for table in self.output_mw):
            raise InputError("meter readings need one value for each period and site")
        return {
            site: [float(table[0, column]) for table in self.output_mw]
            for column, site in enumerate(self.sites)
        }

    def check(self, case: Case, source: str = "", *, metered: bool = False) -> None:
        """Raise `InputError` unless these are possible outcomes, or readings, of a case."""
        problems = list(self._shape_problems(case, metered)) or list(self._value_problems(case))
        if problems:
            raise InputError(problems, source)

    def of(self, case: Case, period: int) -> Floats:
        """A period's scenarios by the case's uncertain resources, in an order of their own."""
        table = self.output_mw[period]
        column = dict(zip(self.sites, table.T, strict=True))
        output_mw = np.empty((len(table), len(case.uncertain)))
        for place, unit in enumerate(case.uncertain):
            assert unit.uncertainty is not None
            given = column.get(unit.id)
            output_mw[:, place] = at(unit.uncertainty.mean_mw, period) if given is None else given
        return output_mw[np.lexsort(output_mw.T)] if case.uncertain else output_mw

    def _shape_problems(self, case: Case, metered: bool) -> Iterator[Problem]:
        needed, allowed = columns_of(case, metered=metered)
        for unit in sorted(needed, key=lambda unit: unit.id):
            if unit.id not in self.sites:
                what = "renewable" if unit.counted_by_policy else "uncertain load"
                yield Problem(unit.id, f"this {what} has no values")
        known, seen = {unit.id for unit in allowed}, set()
        for site in self.sites:
            if site not in known:
                yield Problem(site, f"is not {whose_column(metered=metered)} of the case")
            elif site in seen:
                yield Problem(site, "appears twice")
            seen.add(site)
        if len(self.output_mw) != case.periods:
            yield Problem("", f"covers {len(self.output_mw)} periods, not {case.periods}")
        for period, table in enumerate(self.output_mw, 1):
            if table.ndim != 2 or table.shape[1] != len(self.sites):
                yield Problem(f"period {period}", "needs one column for each site")
            elif not 1 <= len(table) <= MAX_SAMPLES:
                yield Problem(
                    f"period {period}", f"needs 1 to {MAX_SAMPLES} rows, not {len(table)}"
                )

    def _value_problems(self, case: Case) -> Iterator[Problem]:
        ranges = ReadingRanges(case, self.sites)
        for period, table in enumerate(self.output_mw):
            faults = {site: fault for _, site, fault in reversed([*ranges.faults(period, table)])}
            for site in sorted(faults):
                yield Problem(f"period {period + 1}, {self.sites[site]}", faults[site])


def columns_of(case: Case, *, metered: bool) -> tuple[Sequence[Resource], Sequence[Resource]]:
    """The resources that must have a column, and those that may."""
    if metered:
        return case.renewables, case.resources
    varies = (
        u
        for u in case.uncertain
        if u.counted_by_policy or (u.uncertainty and np.any(u.uncertainty.sigma_mw))
    )
    return tuple(varies), case.uncertain


def whose_column(*, metered: bool) -> str:
    return "a resource" if metered else "a renewable, or a load with sigma_mw,"


class ReadingRanges:
    """What some resources of a case can produce or consume."""

    def __init__(self, case: Case, names: Sequence[str]) -> None:
        by_id = {unit.id: unit for unit in case.resources}
        self._units = [by_id[name] for name in names]
        ranges = [unit.reading_range_mw(case.periods) for unit in self._units]
        bounded = np.clip(ranges, -MAX_MAGNITUDE, MAX_MAGNITUDE).reshape(-1, 2, case.periods)
        self._least_mw, self._most_mw = bounded.transpose(1, 2, 0)

    def faults(self, period: int, table: Floats) -> Iterator[tuple[int, int, str]]:
        """The line and column of each figure that is out of range, and what is wrong with it."""
        within = (table >= self._least_mw[period]) & (table <= self._most_mw[period])
        for line, column in np.argwhere(~within).tolist():
            unit, mw = self._units[column], table[line, column]
            if isinstance(unit, Renewable):
                rule = f"is not between 0 and the capacity, {at(unit.capacity_mw, period):g} MW"
            elif mw < 0 and abs(mw) <= MAX_MAGNITUDE:
                rule = f"is negative; give its {'output' if unit.sign > 0 else 'consumption'}"
            else:
                rule = f"must be a number within ±{MAX_MAGNITUDE:g}"
            yield line, column, f"{mw:g} MW {rule}"
