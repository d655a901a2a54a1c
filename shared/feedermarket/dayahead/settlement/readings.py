"""Meter readings, which unlike scenarios may fall a little below zero."""

import numpy as np

from feedermarket.dayahead.case import Case
from feedermarket.dayahead.resources.renewable import Renewable
from feedermarket.dayahead.uncertainty.scenarios import Scenarios

# An idle inverter draws a little. Much more than that is a slip of sign.
_NIGHT_DRAW_SHARE = 0.01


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
    readings.check(case)
    return readings
