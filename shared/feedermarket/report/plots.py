"""The figures that the reports have in common: over time, and along the buses."""

from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from feedermarket.access.auction import Auction
from feedermarket.core.arrays import Floats, Mask
from feedermarket.core.phrases import counted
from feedermarket.dayahead.case import Case
from feedermarket.report.labels import Units, clock_label, moment_label, time_label, time_labels
from feedermarket.report.network.phases import PhaseViews
from feedermarket.report.page import BLUE, GREEN, ORANGE, Figure, by_choice, by_period

Trace = Mapping[str, Any]

UNTRADED = "Nothing trades at its price"
LIMIT_LINE = {"color": "#d55e00", "dash": "dash", "width": 1.2}
PHASE_COLOURS = {"a": BLUE, "b": ORANGE, "c": GREEN}
# Beyond this a figure needs the whole width, and a few extreme prices would wash out the rest.
_MANY_BUSES = 200
_PALE = "#e2e6ea"
_BUS_AXIS = {"type": "category", "nticks": 20, "showgrid": False}


class Axes:
    """A market's periods and buses, and figures along them."""

    def __init__(self, market: Case | Auction) -> None:
        self.feeder, self.units = market.feeder.in_id_order(), Units.of(market)
        self.buses = [bus.id for bus in self.feeder.buses]
        self.views = PhaseViews(self.feeder)
        self.minutes, self.zone = market.period_minutes, market.timezone
        self.edges = [market.period_start(number) for number in range(market.periods + 1)]
        self.time_title = f"Time ({clock_label(self.edges[0], self.zone)})"
        # Plotly's dates know no zone, so across a clock change each period is a category.
        self.clock_changes = len({edge.utcoffset() for edge in self.edges}) > 1
        self.times = [f"{edge:%Y-%m-%d %H:%M}" for edge in self.edges]
        if self.clock_changes:
            self.times = _distinct_times(self.edges, self.zone)

    @property
    def period_labels(self) -> list[str]:
        return [
            f"{number} of {len(self.edges) - 1}: {time_label(start, self.zone, '%Y-%m-%d %H:%M')} "
            f"to {time_label(end, self.zone)}"
            for number, (start, end) in enumerate(pairwise(self.edges), 1)
        ]

    @property
    def span(self) -> str:
        buses = len(self.buses)
        return (
            f"{counted(len(self.edges) - 1, 'period')} of {self.minutes} minutes from "
            f"{moment_label(self.edges[0], self.zone)}, on {buses:,} bus{'es' * (buses > 1)}"
        )

    def marked(self, buses_by_period: Iterable[Container[str]]) -> Mask:
        """Those buses on all their phases, to go with what `by_phase` gives."""
        return np.array([[[bus in own for bus in self.buses]] for own in buses_by_period])

    def grid(
        self, periods: Iterable[Mapping[str, Any]], field: str = "", decimals: int = 3
    ) -> Floats:
        """Periods by buses, from each period's values or from one field of its records."""
        rows = [[values[bus] for bus in self.buses] for values in periods]
        if field:
            rows = [list(map(attrgetter(field), row)) for row in rows]
        return np.asarray(np.round(rows, decimals) + 0.0)

    def by_phase(self, periods: Iterable[object], name: str, field: str = "") -> Floats:
        """Periods by phases by buses, from a result's `name` and `phase_name`, as for `grid`.

        It is NaN where a bus lacks the phase. A balanced feeder counts as having one.
        """
        views, periods = self.views, list(periods)
        whole = self.grid((getattr(period, name) for period in periods), field)
        table = np.full((len(periods), len(views.phases), len(self.buses)), np.nan)
        pick = attrgetter(field) if field else float
        for view, phase in enumerate(views.phases):
            shown = [n for n, bus in enumerate(self.buses) if phase in views.of_bus[bus]]
            table[:, view, shown] = whole[:, shown]
            own = [n for n in shown if phase and self.buses[n] not in views.services]
            for row, period in zip(table, periods if own else (), strict=False):
                by_bus = getattr(period, f"phase_{name}")
                row[view, own] = [pick(by_bus[self.buses[n]][phase]) for n in own]
        return np.asarray(table.round(3) + 0.0)

    def steps(self, name: str, values: Iterable[float | None], **line: Any) -> Trace:
        """A line that holds each value through its period."""
        y = [None if value is None else round(value, 6) for value in values]
        return self.line(name, [*y, y[-1]], shape="hv", **line)

    def extremes(self, name: str, colour: str, values: Floats) -> list[Trace]:
        """A band from the highest to the lowest of each period's row. NaN is passed over."""
        high, low = (pick.reduce(values, axis=1).tolist() for pick in (np.fmax, np.fmin))
        group, fill = {"legendgroup": name}, {"fill": "tonexty", "fillcolor": f"{colour}14"}
        return [
            {**self.steps(name, high, color=colour, width=1.5), **group, "showlegend": False},
            {**self.steps(name, low, color=colour, width=1.5), **group, **fill},
        ]

    def band(self) -> list[Trace]:
        """The voltage limits, if every bus but the sources' has the same."""
        sources = {source.bus for source in self.feeder.all_sources}
        bands = {(b.v_min_pu, b.v_max_pu) for b in self.feeder.buses if b.id not in sources}
        if len(bands) != 1:
            return []
        held = np.tile(bands.pop(), (len(self.edges) - 1, 1))
        style = {"line": LIMIT_LINE, "fill": "none"}
        return [{**trace, **style} for trace in self.extremes("Limits", "", held)]

    def line(self, name: str, y: object, **line: Any) -> Trace:
        """A line through a value at the start of each period, and one at the end of the last."""
        return {"name": name, "x": self.times, "y": y, "mode": "lines", "line": line}

    def bars(self, series: Iterable[tuple[str, str, Sequence[float]]]) -> list[Trace]:
        """A bar as wide as its period for each name, colour and values that are not all zero."""
        width = 1 if self.clock_changes else 60_000 * self.minutes
        shape = {"type": "bar", "x": self.times[:-1], "offset": 0, "width": width}
        return [
            {"name": name, "y": y, "marker": {"color": colour, "line": {"width": 0}}, **shape}
            for name, colour, values in series
            if (y := np.round(values, 6)).any()
        ]

    def over_time(self, title: str, y: str, traces: Sequence[Trace], caption: str = "") -> Figure:
        layout = {"xaxis": self._time_axis(), "barmode": "relative", "hovermode": "x unified"}
        return Figure(title, self.time_title, y, traces, _legend(layout, traces), caption)

    def power_over_time(
        self, title: str, quantity: str, traces: Sequence[Trace], caption: str = ""
    ) -> Figure:
        """Traces in MW, shown in the feeder's unit."""
        scaled = [{**trace, "y": self.scaled(trace["y"])} for trace in traces]
        return self.over_time(title, f"{quantity} ({self.units.power_unit})", scaled, caption)

    def scaled(self, mw: ArrayLike) -> Floats:
        """MW or MWh in the feeder's unit."""
        return np.asarray(np.round(np.multiply(mw, self.units.scale), 6) + 0.0)

    def cost_over_time(self, name: str, costs: Sequence[float]) -> Figure:
        y = f"Cost ({self.units.money_unit} per period)"
        return self.over_time("Cost", y, self.bars([(name, BLUE, costs)]))

    def along_buses(self, title: str, y: str, traces: Sequence[Trace], caption: str = "") -> Figure:
        layout = {"xaxis": self._bus_axis(), "barmode": "relative", "hovermode": "x unified"}
        wide = len(self.buses) > _MANY_BUSES
        return Figure(title, "Bus", y, traces, _legend(layout, traces), caption, wide)

    def dots(self, name: str, y: object, colour: str) -> Trace:
        """One value a bus. They are not joined, since neighbours by id need not be connected."""
        marker = {"size": 7 if len(self.buses) <= 60 else 4, "color": colour}
        return {"name": name, "x": self.buses, "y": y, "mode": "markers", "marker": marker}

    def phase_dots(self, name: str, values: Floats, colour: str) -> Trace:
        """For the chosen period and phase, from what `by_phase` gives. See `with_phases`."""
        shown, buses = np.asarray(~np.isnan(values).all(axis=0)), np.array(self.buses, dtype=object)
        y = by_choice(by_period(values[:, view, own]) for view, own in enumerate(shown))
        return {**self.dots(name, y, colour), "x": by_choice(buses[own] for own in shown)}

    def with_phases(self, figure: Figure) -> Figure:
        """With the menu of phases, if there are any."""
        return replace(figure, choices=self.views.choices)

    def heatmap(self, title: str, unit: str, prices: Floats, untraded: Mask) -> Figure:
        """`prices` are as `by_phase` gives them. Buses that lack the chosen phase are left out."""
        paid = paid_only(prices, untraded)
        low, high = colour_range(paid)
        shown, buses = ~np.isnan(prices[0]), np.array(self.buses, dtype=object)

        def cells(values: Floats) -> dict[str, Any]:
            x = by_choice(buses[own] for own in shown)
            z = by_choice(values[:, view, own] for view, own in enumerate(shown))
            return {"type": "heatmap", "x": x, "y": self.cell_times, "z": z}

        when = "%{y}" if self.clock_changes else "around %{y|%b %d %H:%M}"
        hover = {"hovertemplate": f"Bus %{{x}}, {when}: %{{z:,.2f}}<extra></extra>"}
        scale = {"zmin": low, "zmax": high, "showscale": not np.isnan(paid).all()}
        traces, note = [cells(prices) | price_colours(unit) | scale | hover], colour_note(prices)
        if (is_marked := np.isnan(paid) & shown).any():
            grey = {"colorscale": [[0, _PALE], [1, _PALE]], "showscale": False, "hoverinfo": "skip"}
            traces.append(cells(np.where(is_marked, 1, np.nan)) | grey)
            note = f"Grey is a price at which nothing trades; it sets no colour. {note}"
        time_axis = self.cell_axis()
        layout = {"xaxis": _BUS_AXIS, "yaxis": time_axis | {"range": time_axis["range"][::-1]}}
        if not self.clock_changes:
            one_day = self.edges[-1] - self.edges[0] <= timedelta(days=1)
            layout["yaxis"]["tickformat"] = "%H:%M" if one_day else "%b %d %H:%M"
        figure = Figure(title, "Bus", self.time_title, traces, layout, note, wide=True)
        return self.with_phases(figure)

    @property
    def cell_times(self) -> list[str]:
        """For a heatmap. Its cells lie between dates, but on categories."""
        return self.times[:-1] if self.clock_changes else self.times

    def cell_axis(self) -> dict[str, Any]:
        whole = {"range": [-0.5, len(self.times) - 1.5]} if self.clock_changes else {}
        return self._time_axis() | whole

    def _time_axis(self) -> dict[str, Any]:
        if self.clock_changes:
            order = {"categoryorder": "array", "categoryarray": self.times}
            return {"type": "category", "nticks": 9, "range": [0, len(self.times) - 1], **order}
        return {"type": "date", "range": [self.times[0], self.times[-1]]}

    def _bus_axis(self) -> dict[str, Any]:
        order = {"categoryorder": "array", "categoryarray": self.buses}
        whole = [-0.5, len(self.buses) - 0.5]
        return {**_BUS_AXIS, **order, "range": whole}


def price_colours(unit: str) -> dict[str, Any]:
    bar = {"title": {"text": unit, "side": "right"}, "thickness": 14, "outlinewidth": 0}
    return {"colorscale": "Viridis", "showscale": True, "colorbar": bar}


def paid_only(prices: Floats, untraded: Mask) -> Floats:
    """With NaN for each price at which nothing trades."""
    return np.where(untraded, np.nan, prices)


def colour_range(prices: Floats) -> tuple[float, float]:
    """At least one unit of money wide, so that equal prices look equal. NaN is passed over."""
    if np.isnan(prices).all():
        return 0, 1
    tail = 1 if prices.shape[-1] > _MANY_BUSES else 0
    low, high = np.nanpercentile(prices, [tail, 100 - tail]).round(3).tolist()
    margin = max(0, 1 - (high - low)) / 2
    return low - margin, high + margin


def colour_note(prices: Floats) -> str:
    many = prices.shape[-1] > _MANY_BUSES
    return "The highest and lowest 1% of prices share the end colours." if many else ""


def widest_period(*prices: Floats) -> int:
    """The period, from 0, in which prices separate most, or else are highest. NaN is none."""
    rows = [grid.reshape(len(grid), -1) for grid in prices]
    high, low = (
        np.array([pick.reduce(own, axis=1) for own in rows]) for pick in (np.fmax, np.fmin)
    )
    spread = np.nansum(high - low, axis=0)
    highest = np.nan_to_num(np.fmax.reduce(high), nan=-np.inf)
    return max(range(len(spread)), key=lambda period: (spread[period], highest[period]))


def _distinct_times(edges: Sequence[datetime], zone: str | None) -> list[str]:
    """A label for each edge. The periods of one day need no date."""
    if edges[0].date() != edges[-2].date():
        return [time_label(edge, zone, "%Y-%m-%d %H:%M") for edge in edges]
    ends_that_day = edges[-1].date() == edges[0].date()
    last = time_label(edges[-1], zone, "%H:%M" if ends_that_day else "%m-%d %H:%M")
    return [*time_labels(edges[:-1], zone), last]


def shortened(name: str) -> str:
    return name if len(name) <= 32 else f"{name[:20]}…{name[-11:]}"


def _legend(layout: dict[str, Any], traces: Sequence[Trace]) -> dict[str, Any]:
    """Name even a lone series, and say so where there is none."""
    if traces:
        return layout | {"showlegend": True}
    note = {"text": "None in any period", "showarrow": False, "xref": "paper", "yref": "paper"}
    return layout | {"annotations": [note]}
