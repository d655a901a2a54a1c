"""Figures of what a schedule does to the network: voltages, loading, controls and sources."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import cycle

import numpy as np

from feedermarket.access.results import AuctionPeriod
from feedermarket.core.arrays import Floats
from feedermarket.dayahead.results import PeriodResult, SettledPeriod
from feedermarket.grid.ac_report import AcReport
from feedermarket.report.network.loading import Loading
from feedermarket.report.page import BLUE, COLOURS, GREY, ORANGE, Figure, by_period
from feedermarket.report.plots import LIMIT_LINE, PHASE_COLOURS, Axes, Trace, shortened

_MOST_LOADED = 12
_PERCENT = "Loading (% of limit)"


def voltage_profile(axes: Axes, periods: Sequence[PeriodResult]) -> Figure:
    buses = axes.feeder.buses
    traces: list[Trace]
    if axes.feeder.has_phases:
        traces = [
            {**axes.dots(name, by_period(pu), colour), "x": at, "hovertext": ports}
            for name, colour, at, ports, pu in _phase_voltages(axes, periods)
        ]
    else:
        voltage = axes.grid((period.voltage_pu for period in periods), decimals=5)
        traces = [axes.dots("Scheduled", by_period(voltage), BLUE)]
    line = {"x": axes.buses, "mode": "lines", "line": {"shape": "hvh", **LIMIT_LINE}}
    traces += [
        {"name": "Upper limit", "y": [bus.v_max_pu for bus in buses], **line},
        {"name": "Lower limit", "y": [bus.v_min_pu for bus in buses], **line},
    ]
    caption = "A limit that the schedule does not reach may bind in a scenario."
    return axes.along_buses("Voltage profile in the chosen period", "Voltage (pu)", traces, caption)


def phase_voltage_range(axes: Axes, periods: Sequence[PeriodResult]) -> Figure:
    series = [(name, colour, pu) for name, colour, _, _, pu in _phase_voltages(axes, periods)]
    traces = [trace for own in series for trace in axes.extremes(*own)]
    caption = "As scheduled: from the lowest bus to the highest, on each phase."
    return axes.over_time("Voltage over time", "Voltage (pu)", traces + axes.band(), caption)


def _phase_voltages(
    axes: Axes, periods: Sequence[PeriodResult]
) -> Iterator[tuple[str, str, list[str], list[str], Floats]]:
    """For each series: its name and colour, its buses with a note on each, and periods by those."""
    views, series = axes.views, defaultdict[str, list[tuple[str, str]]](list)
    for bus in axes.buses:
        for port in periods[0].phase_voltage_pu[bus]:
            shown = views.of_port(bus, port)
            series[shown if len(shown) == 1 else "pairs"].append((bus, port))
    for key, own in sorted(series.items()):
        pu = np.round([[p.phase_voltage_pu[bus][port] for bus, port in own] for p in periods], 5)
        notes = [
            f"leg {port}" if bus in views.services else port * (port != key) for bus, port in own
        ]
        name = f"Phase {key}" if key in PHASE_COLOURS else "Between phases"
        yield name, PHASE_COLOURS.get(key, GREY), [bus for bus, _ in own], notes, pu


def relay_voltages(axes: Axes, subject: str, periods: Sequence[PeriodResult]) -> Iterator[Figure]:
    traces = []
    for name, field, colour in (
        ("Schedule, held", "schedule", BLUE),
        ("Schedule, relays acting", "schedule_with_relays", ORANGE),
        ("Scenarios, relays acting", "scenarios_with_relays", GREY),
    ):
        reports = [getattr(period.ac_check, field) for period in periods]
        if any(reports):
            pu = [
                (r.lowest_voltage_pu, r.highest_voltage_pu) if r else (None,) * 2 for r in reports
            ]
            traces += axes.extremes(name, colour, np.array(pu, dtype=float))
    if any(period.ac_check.schedule_with_relays for period in periods):
        caption = (
            f"From the lowest to the highest under {subject}, with the controls held or left to "
            "their relays."
        )
        yield axes.over_time(
            "Voltage if the relays act", "Voltage (pu)", traces + axes.band(), caption
        )


def loading_range(
    axes: Axes, subject: str, reports: dict[str, list[AcReport | None]]
) -> Iterator[Figure]:
    """A line for each name."""
    traces = []
    for (name, own), colour in zip(reports.items(), COLOURS, strict=False):
        shares = [report.highest_loading if report else None for report in own]
        if any(shares):
            percent = (None if share is None else 100 * share for share in shares)
            traces.append(axes.steps(name, percent, color=colour))
    if traces:
        traces.append(axes.steps("Limit", [100] * (len(axes.edges) - 1), **LIMIT_LINE))
        caption = f"Of the most loaded branch or conductor, in an AC power flow of {subject}."
        figure = axes.over_time("Loading over time", _PERCENT, traces, caption)
        yield replace(figure, layout={**figure.layout, "yaxis": {"rangemode": "tozero"}})


def most_loaded(loading: Loading) -> Iterator[Figure]:
    if not loading.ratings:
        return
    ranked = np.argsort(-loading.shares, axis=1, kind="stable")[:, :_MOST_LOADED]
    ratings = [[loading.ratings[index] for index in own] for own in ranked]
    # By row and not by name, since two may be shown under one.
    rows = list(range(ranked.shape[1]))
    bars = {
        "type": "bar",
        "orientation": "h",
        "y": rows,
        "x": by_period((100 * np.take_along_axis(loading.shares, ranked, axis=1)).round(2)),
        "marker": {"color": BLUE},
        "hovertext": by_period(list(map(str, own)) for own in ratings),
        "hovertemplate": "%{x:.1f}% of %{hovertext}<extra></extra>",
        "texttemplate": "%{x:.1f}%",
        "textposition": "auto",
    }
    names = by_period(
        [", ".join(filter(None, (shortened(r.element), r.phase))) + f" ({r.unit}) " for r in own]
        for own in ratings
    )
    rating = {"type": "line", "x0": 100, "x1": 100, "yref": "paper", "y0": 0, "y1": 1}
    labels = {"tickvals": rows, "ticktext": names, "autorange": "reversed", "zeroline": False}
    layout = {
        "xaxis": {"range": [0, 105 * max(1, np.nanmax(loading.shares, initial=0))]},
        "yaxis": labels | {"showgrid": False},
        "shapes": [rating | {"line": LIMIT_LINE}],
    }
    caption = "As scheduled. Each rating is taken in its own unit, at the worse end."
    title = "Most loaded in the chosen period"
    yield Figure(title, _PERCENT, "Branch", [bars], layout, caption)


def controls(
    axes: Axes, periods: Sequence[PeriodResult | SettledPeriod | AuctionPeriod]
) -> Iterator[Figure]:
    taps = {name: [period.taps[name] for period in periods] for name in periods[0].taps}
    if len(taps) > len(COLOURS):
        bar = {"title": {"text": "Tap (pu)", "side": "right"}, "thickness": 14, "outlinewidth": 0}
        colours = {"colorscale": "RdBu", "zmid": 1, "colorbar": bar}
        yield _strips(axes, "Taps", "Regulator", taps, colours, "%{z:.4f} pu")
    elif taps:
        # Narrower lines lie on wider ones, so that regulators on one tap all show.
        traces = [
            axes.steps(shortened(name), own, color=colour, width=float(width))
            for (name, own), colour, width in zip(
                taps.items(),
                COLOURS,
                np.linspace(min(len(taps), 3) + 1, 1.5, len(taps)),
                strict=False,
            )
        ]
        yield axes.over_time("Taps", "Tap (pu)", traces, "Each regulator's position.")
    if names := periods[0].capacitors:
        on = {name: [float(period.capacitors[name]) for period in periods] for name in names}
        style = {
            "colorscale": [[0, "#e8ebee"], [1, BLUE]],
            "zmin": 0,
            "zmax": 1,
            "showscale": False,
        }
        words = {"text": [["on" if state else "off" for state in own] for own in on.values()]}
        figure = _strips(axes, "Switched capacitors", "Capacitor", on, style | words, "%{text}")
        yield replace(figure, caption="Blue is on, and grey is off.")


def _strips(
    axes: Axes, title: str, noun: str, series: dict[str, list[float]], style: Trace, value: str
) -> Figure:
    """A row of colours over time for each name. `value` is a cell's hover template."""
    when = "%{x}" if axes.clock_changes else "around %{x|%H:%M}"
    trace = {"type": "heatmap", "x": axes.cell_times, "y": list(series), "z": list(series.values())}
    trace["hovertemplate"] = f"%{{y}}, {when}: {value}<extra></extra>"
    figure = axes.over_time(title, noun, [{**trace, "ygap": 2 * (len(series) <= 40), **style}])
    # A few rows keep the height that they would have among many.
    margin = max(0, 6 - len(series)) / 2 + 0.5
    rows = {"type": "category", "range": [len(series) - 1 + margin, -margin], "showgrid": False}
    return replace(figure, layout={"xaxis": axes.cell_axis(), "yaxis": rows})


def sources(axes: Axes, periods: Sequence[PeriodResult]) -> Iterator[Figure]:
    if buses := periods[0].source_mw:
        series = (
            (f"Bus {shortened(bus)}", colour, [period.source_mw[bus] for period in periods])
            for bus, colour in zip(buses, cycle(COLOURS))
        )
        caption = "The power flow shares the one purchase. Negative flows back to the grid."
        yield axes.power_over_time("What each source takes", "Intake", axes.bars(series), caption)
