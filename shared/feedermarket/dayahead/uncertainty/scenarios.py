"""Renewable output that a user supplies: scenarios, history or meter readings."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Self

import numpy as np

from feedermarket.core.arrays import Floats, Packed
from feedermarket.core.errors import InputError, Problem
from feedermarket.core.schema import Id, Model
from feedermarket.core.series import at
from feedermarket.dayahead.case import Case

MAX_SAMPLES = 100_000
# Inverters overshoot their rating a little. Much more than that is a slip of units.
CAPACITY_TOLERANCE = 1.05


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

    def check(self, case: Case, source: str = "") -> None:
        """Raise `InputError` unless these are possible outputs of the case's renewables."""
        if problems := list(self._shape_problems(case)) or list(self._value_problems(case)):
            raise InputError(problems, source)

    def of(self, case: Case, period: int) -> Floats:
        """A period's scenarios by the case's renewables, in an order the input does not set."""
        column = {site: index for index, site in enumerate(self.sites)}
        output_mw = self.output_mw[period][:, [column[site.id] for site in case.renewables]]
        return output_mw[np.lexsort(output_mw.T)] if case.renewables else output_mw

    def _shape_problems(self, case: Case) -> Iterator[Problem]:
        known = {site.id for site in case.renewables}
        for site in sorted(known.difference(self.sites)):
            yield Problem(site, "this renewable has no values")
        for index, site in enumerate(self.sites):
            if site not in known:
                yield Problem(site, "is not a renewable of the case")
            elif site in self.sites[:index]:
                yield Problem(site, "appears twice")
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
        capacity = {site.id: site.capacity_mw for site in case.renewables}
        for period, table in enumerate(self.output_mw):
            for site, values in zip(self.sites, table.T, strict=True):
                capacity_mw = at(capacity[site], period)
                bad = values[~((values >= 0) & (values <= CAPACITY_TOLERANCE * capacity_mw))]
                if len(bad):
                    yield Problem(
                        f"period {period + 1}, {site}",
                        f"{bad[0]:g} MW is not between 0 and the capacity, {capacity_mw:g} MW",
                    )
