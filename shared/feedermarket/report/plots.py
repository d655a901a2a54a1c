"""The figures that the reports have in common: over time, and along the buses."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from operator import attrgetter
from typing import Any

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.core.horizon import Horizon
from feedermarket.grid.feeder import Feeder
from feedermarket.report.network.phases import PhaseViews
from feedermarket.report.page import BLUE, GREEN, ORANGE, Figure, by_choice, by_period

Trace = Mapping[str, Any]

PER_MWH = "money per MWh"
LIMIT_LINE = {"color": "#d55e00", "dash": "dash", "width": 1.2}
PHASE_COLOURS = {"a": BLUE, "b": ORANGE, "c": GREEN}
# Beyond this a figure needs the whole width, and a few extreme prices would wash out the rest.
_MANY_BUSES = 200
_BUS_AXIS = {"type": "category", "nticks": 20, "showgrid": False}


class Axes:
    """A market's periods and buses, and figures along them."""

    def __init__(self, horizon: Horizon, feeder: Feeder) -> None:
        self.feeder = feeder.in_id_order()
        self.buses = [bus.id for bus in self.feeder.buses]
        self.views = PhaseViews(self.feeder)
        self.minutes = horizon.period_minutes
        first, length = horizon.period_start(0), timedelta(minutes=self.minutes)
        self.edges = [first + number * length for number in range(horizon.periods + 1)]
        self.zone = f"UTC{first.isoformat()[-6:]}".removesuffix("+00:00")
        self.times = [f"{edge:%Y-%m-%d %H:%M}" for edge in self.edges]

    @property
    def period_labels(self) -> list[str]:
        count = len(self.edges) - 1
        return [
            f"{n} of {count}: {self.times[n - 1]} to {self.edges[n]:%H:%M}"
            for n in range(1, count + 1)
        ]

    @property
    def span(self) -> str:
        count, buses = len(self.edges) - 1, len(self.buses)
        return (
            f"{count:,} period{'s' * (count > 1)} of {self.minutes} minutes from {self.times[0]} "
            f"{self.zone}, on {buses:,} bus{'es' * (buses > 1)}"
        )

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
        shape = {"type": "bar", "x": self.times[:-1], "offset": 0, "width": 60_000 * self.minutes}
        return [
            {"name": name, "y": y, "marker": {"color": colour, "line": {"width": 0}}, **shape}
            for name, colour, values in series
            if (y := np.round(values, 6)).any()
        ]

    def over_time(self, title: str, y: str, traces: Sequence[Trace], caption: str = "") -> Figure:
        layout = {"xaxis": self._time_axis(), "barmode": "relative", "hovermode": "x unified"}
        return Figure(title, f"Time ({self.zone})", y, traces, _legend(layout, traces), caption)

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
        shown, buses = ~np.isnan(values[0]), np.array(self.buses, dtype=object)
        y = by_choice(by_period(values[:, view, own]) for view, own in enumerate(shown))
        return {**self.dots(name, y, colour), "x": by_choice(buses[own] for own in shown)}

    def with_phases(self, figure: Figure) -> Figure:
        """With the menu of phases, if there are any."""
        return replace(figure, choices=self.views.choices)

    def heatmap(self, title: str, unit: str, prices: Floats) -> Figure:
        """`prices` are as `by_phase` gives them. Buses that lack the chosen phase are left out."""
        prices = prices.reshape(len(prices), -1, len(self.buses))
        low, high = colour_range(prices)
        shown, buses = ~np.isnan(prices[0]), np.array(self.buses, dtype=object)
        trace = {
            "type": "heatmap",
            "x": by_choice(buses[own] for own in shown),
            "y": self.times,
            "z": by_choice(prices[:, view, own] for view, own in enumerate(shown)),
            "zmin": low,
            "zmax": high,
            **price_colours(unit),
            "hovertemplate": "Bus %{x}, around %{y|%b %d %H:%M}: %{z:,.2f}<extra></extra>",
        }
        one_day = self.edges[-1] - self.edges[0] <= timedelta(days=1)
        downwards = {
            "range": [self.times[-1], self.times[0]],
            "tickformat": "%H:%M" if one_day else "%b %d %H:%M",
        }
        layout = {"xaxis": _BUS_AXIS, "yaxis": self._time_axis() | downwards}
        time, note = f"Time ({self.zone})", colour_note(prices)
        return self.with_phases(Figure(title, "Bus", time, [trace], layout, note, wide=True))

    def _time_axis(self) -> dict[str, Any]:
        return {"type": "date", "range": [self.times[0], self.times[-1]]}

    def _bus_axis(self) -> dict[str, Any]:
        order = {"categoryorder": "array", "categoryarray": self.buses}
        whole = [-0.5, len(self.buses) - 0.5]
        return {**_BUS_AXIS, **order, "range": whole}


def price_colours(unit: str) -> dict[str, Any]:
    bar = {"title": {"text": unit, "side": "right"}, "thickness": 14, "outlinewidth": 0}
    return {"colorscale": "Viridis", "showscale": True, "colorbar": bar}


def colour_range(prices: Floats) -> tuple[float, float]:
    """At least one unit of money wide, so that equal prices look equal."""
    tail = 1 if prices.shape[-1] > _MANY_BUSES else 0
    low, high = np.nanpercentile(prices, [tail, 100 - tail]).round(3).tolist()
    margin = max(0, 1 - (high - low)) / 2
    return low - margin, high + margin


def colour_note(prices: Floats) -> str:
    many = prices.shape[-1] > _MANY_BUSES
    return "The highest and lowest 1% of prices share the end colours." if many else ""


def widest_period(*prices: Floats) -> int:
    """The period, from 0, in which prices separate most."""
    rows = [grid.reshape(len(grid), -1) for grid in prices]
    return int(np.argmax(sum(np.nanmax(own, axis=1) - np.nanmin(own, axis=1) for own in rows)))


def shortened(name: str) -> str:
    return name if len(name) <= 32 else f"{name[:20]}…{name[-11:]}"


def _legend(layout: dict[str, Any], traces: Sequence[Trace]) -> dict[str, Any]:
    """Name even a lone series, and say so where there is none."""
    if traces:
        return layout | {"showlegend": True}
    note = {"text": "None in any period", "showarrow": False, "xref": "paper", "yref": "paper"}
    return layout | {"annotations": [note]}
