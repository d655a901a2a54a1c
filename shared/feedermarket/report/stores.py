"""A day's stores: their energy against their prices, together and one at a time."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.core.schema import natural_order
from feedermarket.core.series import over
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.resources.storage import Storage
from feedermarket.dayahead.results import DayResult
from feedermarket.grid.connection import figure_at
from feedermarket.report.page import BLUE, GREEN, ORANGE, Figure, Part, Section, by_choice
from feedermarket.report.plots import LIMIT_LINE, Axes, shortened
from feedermarket.report.totals import storage_total
from feedermarket.report.wording import connected

_BAND = "rgba(86, 180, 233, 0.25)"


class _Course(NamedTuple):
    """One store's day, or the stores' together. Each series has a value for each period."""

    initial_mwh: float
    # At a period's end: as scheduled, with all its reserve called either way, and the bounds.
    stored_mwh: Floats
    lowest_mwh: Floats
    highest_mwh: Floats
    least_mwh: Floats
    most_mwh: Floats
    dlmp: Floats
    value: Floats


def stores_section(axes: Axes, case: Case, result: DayResult) -> Section:
    stores = [unit for unit in case.resources if isinstance(unit, Storage)]
    stores.sort(key=lambda store: natural_order(store.id))
    if not stores:
        return Section("Stores", [])
    courses = [_course(store, case, result) for store in stores]
    # One figure with a menu, since a figure or a line for each would not do for hundreds.
    names = [
        f"{shortened(s.id)}, of {shortened(s.participant)} at bus {s.bus}{connected(s)}"
        for s in stores
    ]
    caption = "Bounds apply at each period's end. The last lower one includes the final energy."
    each = _figure(axes, "Each store's energy against its price", courses, caption)
    parts: list[Part] = [f"{storage_total(result, axes.units)}.", replace(each, choices=names)]
    if len(stores) > 1:
        caption = "Energies are summed. Prices are means over the stores, weighted by capacity."
        parts.append(_figure(axes, "All stores together", [_together(courses)], caption))
    return Section("Stores", parts)


def _course(store: Storage, case: Case, result: DayResult) -> _Course:
    awards = [period.awards[store.id] for period in result.periods]
    decisions_mw = np.array(
        [
            (-(a.charge_mw or 0), a.discharge_mw or 0, a.reserve_increase_mw, a.reserve_decrease_mw)
            for a in awards
        ],
        dtype=float,
    )
    # Its first decision is the charging that it gives up.
    decisions_mw[:, 0] += over(store.charge_mw, case.periods)
    links = list(store.links(case.periods, case.period_hours))
    levels_mwh = np.array([link.at(decisions_mw) for link in links])
    least, most = links[0].least, links[0].most
    assert least and most
    return _Course(
        store.initial_mwh,
        np.array([award.stored_mwh for award in awards]),
        levels_mwh.min(axis=0),
        levels_mwh.max(axis=0),
        least.figure,
        most.figure,
        np.array([figure_at(period, "dlmp", store) for period in result.periods]),
        np.array([award.stored_energy_value for award in awards]),
    )


def _together(courses: Sequence[_Course]) -> _Course:
    *energies, dlmp, value = (np.array(field) for field in zip(*courses, strict=True))
    size_mwh = np.array([course.most_mwh.max() for course in courses])
    weights = size_mwh if size_mwh.any() else None
    return _Course._make(
        [
            *(mwh.sum(axis=0) for mwh in energies),
            *(np.average(prices, axis=0, weights=weights) for prices in (dlmp, value)),
        ]
    )


def _figure(axes: Axes, title: str, courses: Sequence[_Course], caption: str) -> Figure:
    def energy(field: str, *, is_bound: bool = False) -> object:
        return by_choice(
            axes.scaled(np.append(np.nan if is_bound else own.initial_mwh, getattr(own, field)))
            for own in courses
        )

    def price(field: str) -> object:
        held = (np.pad(getattr(own, field), (0, 1), "edge") for own in courses)
        return by_choice(prices.round(2) + 0.0 for prices in held)

    band, bounds = {"legendgroup": "band"}, {"legendgroup": "bounds"}
    unlisted = {"showlegend": False}
    reserve = [
        {
            **axes.line("Least with reserve called", energy("lowest_mwh"), width=0),
            **band,
            **unlisted,
        },
        {
            **axes.line("With reserve called", energy("highest_mwh"), width=0),
            "fill": "tonexty",
            "fillcolor": _BAND,
            **band,
        },
    ]
    has_reserve = any((own.highest_mwh > own.lowest_mwh).any() for own in courses)
    least, most = (energy(field, is_bound=True) for field in ("least_mwh", "most_mwh"))
    traces = [
        *(reserve if has_reserve else []),
        {**axes.line("Lower bound", least, **LIMIT_LINE), **bounds, **unlisted},
        {**axes.line("Bounds", most, **LIMIT_LINE), **bounds},
        axes.line("Stored", energy("stored_mwh"), color=BLUE, width=2.5),
        {**axes.line("DLMP", price("dlmp"), shape="hv", color=ORANGE), "yaxis": "y2"},
        {
            **axes.line(
                "Value of stored energy", price("value"), shape="hv", color=GREEN, dash="dot"
            ),
            "yaxis": "y2",
        },
    ]
    figure = axes.over_time(title, f"Energy ({axes.units.energy_unit})", traces, caption)
    right = {"overlaying": "y", "side": "right", "showgrid": False, "zeroline": False}
    layout = {
        **figure.layout,
        "yaxis": {"rangemode": "tozero"},
        "yaxis2": {
            "title": {"text": f"Price ({axes.units.price_unit})"},
            "tickmode": "auto",
            **right,
        },
    }
    return replace(figure, layout=layout, wide=True)
