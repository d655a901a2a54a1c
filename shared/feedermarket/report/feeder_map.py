"""A map of the feeder, coloured by price, with the limits that bind marked."""

from collections.abc import Iterable, Sequence
from typing import Any

from feedermarket.core.arrays import Floats
from feedermarket.grid.feeder import Feeder
from feedermarket.grid.limits import Limit
from feedermarket.grid.shape import Layout, layout_of
from feedermarket.report.page import Figure, by_period
from feedermarket.report.plots import Trace, colour_note, colour_range, price_colours

_RED = "#e0201b"


def price_map(
    title: str, unit: str, feeder: Feeder, prices: Floats, limits: Sequence[Sequence[Limit]] = ()
) -> Figure:
    """`prices` are periods by the feeder's buses, and `limits` those that bind in each period."""
    layout = layout_of(feeder)
    place = dict(zip((bus.id for bus in feeder.buses), layout.places, strict=True))
    ends = {branch.id: (place[branch.from_bus], place[branch.to_bus]) for branch in feeder.branches}
    size = min(15, max(4, 38 / len(place) ** 0.25))
    labelled = len(place) <= 60
    ranges = [colour_range(row) for row in prices]
    buses = {
        **_points(place.values()),
        "mode": "markers+text" if labelled else "markers",
        "text": list(place),
        "textposition": _label_sides(layout) if labelled else "top right",
        "textfont": {"size": 10, "color": "#52606d"},
        "marker": {
            "size": size,
            "color": by_period(prices),
            "cmin": by_period(low for low, _ in ranges),
            "cmax": by_period(high for _, high in ranges),
            **price_colours(unit),
        },
        "hovertemplate": "Bus %{text}: %{marker.color:,.2f}<extra></extra>",
        "showlegend": False,
    }
    lines = {
        **_points(point for pair in ends.values() for point in (*pair, None)),
        "mode": "lines",
        "line": {"color": "#aab3bb", "width": 1.2},
        "hoverinfo": "skip",
        "showlegend": False,
    }
    substation = {
        **_points([place[feeder.substation]]),
        "name": "Substation",
        "mode": "markers",
        "marker": {"symbol": "square-open", "size": size + 9, "color": "#1c2733"},
        "hoverinfo": "skip",
    }
    traces = [lines, *_binding_branches(ends, limits), buses, substation]
    traces += _binding_voltages(place, limits, size)
    axis = {"visible": layout.is_surveyed, "showgrid": False, "zeroline": False}
    return Figure(
        title,
        "x (the feeder's coordinates)",
        "y (the feeder's coordinates)",
        traces,
        {
            "height": 400 if labelled else 520 if len(place) <= 500 else 700,
            "xaxis": axis,
            "yaxis": axis | ({"scaleanchor": "x"} if layout.is_surveyed else {}),
            "showlegend": True,
            "margin": {"l": 10, "b": 10},
        },
        caption=f"The colours span the chosen period's prices. {colour_note(prices)}"
        + ("" if layout.is_surveyed else " The layout is schematic, not to scale."),
        wide=True,
    )


def _label_sides(layout: Layout) -> list[str]:
    """Clear of the branch that feeds each bus."""
    return ["middle right" if abs(z.imag) > abs(z.real) else "top right" for z in layout.approaches]


def _binding_branches(
    ends: dict[str, tuple[complex, complex]], limits: Sequence[Sequence[Limit]]
) -> list[Trace]:
    points: list[list[complex | None]] = []
    names = []
    for binding in limits:
        flows = [(limit, *ends[limit.element]) for limit in binding if not limit.is_voltage]
        # The midpoint gives the pointer something to find between two buses.
        points.append([z for _, a, b in flows for z in (a, (a + b) / 2, b, None)])
        names.append([name for limit, *_ in flows for name in (None, str(limit), None, None)])
    style = {"mode": "lines", "line": {"color": _RED, "width": 6}}
    return _marks("Flow limit binds", points, names, style)


def _binding_voltages(
    place: dict[str, complex], limits: Sequence[Sequence[Limit]], size: float
) -> list[Trace]:
    traces = []
    for kind, side, symbol in ("voltage_max", "Upper", "up"), ("voltage_min", "Lower", "down"):
        found = [[limit for limit in binding if limit.kind == kind] for binding in limits]
        marker = {"symbol": f"triangle-{symbol}-open", "size": 1.6 * size + 7, "color": _RED}
        traces += _marks(
            f"{side} voltage limit binds",
            [[place[limit.element] for limit in binding] for binding in found],
            [list(map(str, binding)) for binding in found],
            {"mode": "markers", "marker": marker | {"line": {"width": 2}}, "hoverinfo": "skip"},
        )
    return traces


def _marks(
    name: str,
    points: Sequence[Sequence[complex | None]],
    labels: Sequence[Sequence[str | None]],
    style: Trace,
) -> list[Trace]:
    """A trace of each period's points, unless no period has any."""
    if not any(points):
        return []
    each = [_points(period) for period in points]
    moving = {key: by_period(period[key] for period in each) for key in "xy"}
    return [{"name": name, "text": by_period(labels), "hoverinfo": "text", **moving, **style}]


def _points(places: Iterable[complex | None]) -> dict[str, Any]:
    """None breaks a line."""
    places = list(places)
    return {
        "x": [None if z is None else z.real for z in places],
        "y": [None if z is None else z.imag for z in places],
    }
