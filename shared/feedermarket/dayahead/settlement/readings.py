"""Meter readings. Unlike scenarios they may be of any resource, and fall a little below zero."""

from collections.abc import Iterator

import numpy as np

from feedermarket.core.errors import listed
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.resources.renewable import Renewable
from feedermarket.dayahead.uncertainty.scenarios import Scenarios

# An idle inverter draws a little. Much more than that is a slip of sign.
_NIGHT_DRAW_SHARE = 0.01
# A resource may be larger than its bid, but so many times larger is likely a slip of units.
_IMPLAUSIBLE_MULTIPLE = 10


def night_draw_mw(site: Renewable) -> float:
    """The most that counts as no output. A capacity by period may be 0 at night, hence the max."""
    return _NIGHT_DRAW_SHARE * float(np.max(site.capacity_mw)) * (1 + 1e-9)


def checked_readings(case: Case, metered: Scenarios) -> Scenarios:
    """The readings with night draw as 0. Raises `InputError` unless they then fit the case."""
    allowed = {site.id: night_draw_mw(site) for site in case.renewables}
    least_mw = -np.array([allowed.get(site, 0.0) for site in metered.sites])
    tables = [
        np.where((least_mw <= table) & (table < 0), 0.0, table)
        if table.shape[1:] == least_mw.shape
        else table
        for table in metered.output_mw
    ]
    readings = Scenarios(sites=metered.sites, output_mw=tuple(tables))
    readings.check(case, metered=True)
    return readings


def implausible_readings(case: Case, metered: Scenarios) -> Iterator[str]:
    units = {unit.id: unit for unit in case.resources}
    greatest_mw = np.abs(np.vstack(metered.output_mw)).max(axis=0)
    found = {}
    for name, read_mw in zip(metered.sites, greatest_mw, strict=True):
        size_mw = units[name].size_mw(units[name]).max()
        if read_mw > _IMPLAUSIBLE_MULTIPLE * size_mw > 0:
            found[name] = f"{name} bid at most {size_mw:g} MW but reads {read_mw:g} MW"
    if found:
        first, *others = found
        alike = f" The readings of {listed(others)} are as far off" * bool(others)
        yield f"{found[first]}; is that in kW?{alike}"
