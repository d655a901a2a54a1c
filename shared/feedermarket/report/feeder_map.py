"""A map of the feeder, a phase at a time, coloured by price, with the limits that bind marked."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from feedermarket.core.arrays import Floats, Mask
from feedermarket.grid.feeder import Feeder, Span
from feedermarket.grid.limits import Limit
from feedermarket.grid.shape import layout_of
from feedermarket.report.network.phases import PhaseViews
from feedermarket.report.page import Figure, by_choice, by_period
from feedermarket.report.plots import (
    UNTRADED,
    Trace,
    colour_note,
    colour_range,
    paid_only,
    price_colours,
)

_RED, _PALE_RED = "#e0201b", "#f3b3b0"
_UNLISTED = {"hoverinfo": "skip", "showlegend": False}

# None breaks a line.
Points = Sequence[complex | None]


def price_map(
    title: str,
    unit: str,
    feeder: Feeder,
    prices: Floats,
    untraded: Mask,
    limits: Sequence[Sequence[Limit]] = (),
) -> Figure:
    """`prices` are as `Axes.by_phase` gives them, and `limits` those that bind in each period."""
    drawing = _Drawing(feeder)
    paid, is_surveyed = paid_only(prices, untraded), drawing.layout.is_surveyed
    traces = [
        *drawing.lines(),
        *drawing.binding_branches(limits),
        drawing.buses(prices, paid, unit),
        *drawing.untraded(np.isnan(paid) & ~np.isnan(prices)),
        *drawing.sources(),
        *drawing.binding_voltages(limits),
    ]
    axis = {"visible": is_surveyed, "showgrid": False, "zeroline": False}
    notes = {
        "The colours span the prices paid in the chosen period": True,
        "What lacks the phase is grey": feeder.has_phases,
        "A centre-tapped service is on the phase that feeds it": drawing.views.services,
        "The layout is schematic, not to scale": not is_surveyed,
    }
    return Figure(
        title,
        "x (the feeder's coordinates)",
        "y (the feeder's coordinates)",
        traces,
        {
            "height": drawing.height,
            "xaxis": axis,
            "yaxis": axis | ({"scaleanchor": "x"} if is_surveyed else {}),
            "showlegend": True,
            "meta": "map",
            "margin": {"l": 10, "b": 10},
            "uirevision": 1,  # The reader's zoom outlasts a change of phase.
        },
        caption="".join(f"{note}. " for note, holds in notes.items() if holds)
        + colour_note(prices),
        wide=True,
        choices=drawing.views.choices,
    )


class _Drawing:
    def __init__(self, feeder: Feeder) -> None:
        self.feeder, self.views, self.layout = feeder, PhaseViews(feeder), layout_of(feeder)
        self.place = dict(zip(self.views.of_bus, self.layout.places, strict=True))
        self.approach = dict(zip(self.place, self.layout.approaches, strict=True))
        self.size = min(15, max(4, 38 / len(self.place) ** 0.25))
        self.is_labelled = len(self.place) <= 60
        self.paths = {span: self._path(span) for span in feeder.spans}

    @property
    def height(self) -> int:
        if not self.is_labelled:
            return 520 if len(self.place) <= 500 else 700
        rows = 0 if self.layout.is_surveyed else len({z.imag for z in self.layout.places})
        return min(max(400, 36 * rows), 700)

    def _path(self, span: Span) -> tuple[complex, ...]:
        """A schematic has room only for a tree, so what closes a loop bows clear of it."""
        one, other = self.place[span.from_bus], self.place[span.to_bus]
        steps = self.approach[span.to_bus], -self.approach[span.from_bus]
        if self.layout.is_surveyed or other - one in steps:
            return one, other
        along = np.linspace(0, 1, 17)
        bow = 0.5j * along * (1 - along)
        return tuple((one + (other - one) * (along + bow)).round(3).tolist())

    def lines(self) -> Iterator[Trace]:
        views, paths = self.views, self.paths
        on_phase = [
            {path: None for span, path in paths.items() if phase in self._phases_of(span)}
            for phase in views.phases
        ]
        if views.choices:
            # All of the feeder lies beneath, which also keeps the axes still from phase to phase.
            pale = {"color": "#e2e6ea"}
            whole = _points(_joined(dict.fromkeys(paths.values())))
            yield {**whole, "mode": "lines", "line": pale | {"width": 1}, **_UNLISTED}
            if len(self.place) <= 500:
                marker = pale | {"size": 0.6 * self.size}
                yield {
                    **_points(self.place.values()),
                    "mode": "markers",
                    "marker": marker,
                    **_UNLISTED,
                }
        line = {"color": "#7b8794" if views.choices else "#aab3bb", "width": 1.2}
        for closes_loop in False, True:
            each = [_joined(p for p in own if (len(p) > 2) == closes_loop) for own in on_phase]
            style = {"name": "Closes a loop", "showlegend": True, "line": line | {"dash": "dash"}}
            if any(each):
                trace = {**_chosen(each), "mode": "lines", "line": line, **_UNLISTED}
                yield trace | style if closes_loop else trace

    def _phases_of(self, span: Span) -> str:
        at_end = self.views.of_bus[span.to_bus]
        return "".join(phase for phase in self.views.of_conductor(span.id) if phase in at_end)

    def buses(self, prices: Floats, paid: Floats, unit: str) -> Trace:
        """`prices` are periods by phases by buses, and those `paid` set the scale."""
        names, ranges = np.array(list(self.place), dtype=object), list(map(colour_range, paid))
        shown = [~np.isnan(own) for own in prices[0]]
        # Clear of the branch that feeds each bus.
        is_upright = np.array([abs(z.imag) > abs(z.real) for z in self.layout.approaches])
        sides = np.where(is_upright, "middle right", "top right")
        labels = {"mode": "markers+text", "textposition": by_choice(sides[own] for own in shown)}
        return {
            **_chosen([[self.place[bus] for bus in names[own]] for own in shown]),
            **(labels if self.is_labelled else {"mode": "markers"}),
            "text": by_choice(names[own] for own in shown),
            "textfont": {"size": 10, "color": "#52606d"},
            "cliponaxis": not self.is_labelled,
            "marker": {
                "size": self.size,
                "color": by_choice(by_period(prices[:, n, own]) for n, own in enumerate(shown)),
                "cmin": by_period(low for low, _ in ranges),
                "cmax": by_period(high for _, high in ranges),
                **price_colours(unit),
                "showscale": by_period(not np.isnan(own).all() for own in paid),
            },
            "hovertemplate": "Bus %{text}: %{marker.color:,.2f}<extra></extra>",
            "showlegend": False,
        }

    def untraded(self, is_marked: Mask) -> Iterator[Trace]:
        """Rings that cover the buses' colours. The pointer still finds the price beneath."""
        if is_marked.any():
            places = np.array(list(self.place.values()))
            marks = [
                [[(z, None) for z in places[own].tolist()] for own in view]
                for view in is_marked.swapaxes(0, 1)
            ]
            ring = {"size": self.size, "color": "#fff", "line": {"color": "#7b8794", "width": 1.5}}
            style = {
                "mode": "markers",
                "marker": ring,
                "hoverinfo": "skip",
                "cliponaxis": not self.is_labelled,
            }
            yield _marks(UNTRADED, marks, style)

    def sources(self) -> Iterator[Trace]:
        substation = self.feeder.substation
        others = [source.bus for source in self.feeder.all_sources if source.bus != substation]
        for name, symbol, buses in (
            ("Substation", "square-open", [substation]),
            ("Other source", "diamond-open", others),
        ):
            marker = {"symbol": symbol, "size": self.size + 9, "color": "#1c2733"}
            if buses:
                at = _points(self.place[bus] for bus in buses)
                yield {**at, "name": name, "mode": "markers", "marker": marker, "hoverinfo": "skip"}

    def binding_branches(self, limits: Sequence[Sequence[Limit]]) -> Iterator[Trace]:
        def marked(limit: Limit) -> list[tuple[complex | None, str | None]]:
            # The midpoint gives the pointer something to find between two buses.
            first, *between, last = paths.get(limit.element) or 2 * [self._site_of(limit.element)]
            middle = [(z, str(limit)) for z in between or [(first + last) / 2]]
            return [(first, None), *middle, (last, None), (None, None)]

        paths = {span.id: path for span, path in reversed(self.paths.items())}
        flows = [[limit for limit in binding if not limit.is_voltage] for binding in limits]
        for suffix, colour, found in self._by_view(flows):
            marks = [[[m for x in own for m in marked(x)] for own in view] for view in found]
            style: dict[str, Any] = {"mode": "lines", "line": {"color": colour, "width": 6}}
            if self.layout.is_surveyed:  # A transformer or a service may be too short to see.
                marker = {"color": colour, "size": self.size + 6}
                style |= {"mode": "lines+markers", "marker": marker}
            yield _marks(f"Flow limit binds{suffix}", marks, style)

    def _site_of(self, name: str) -> complex:
        """Of an element that is all at one bus."""
        return next(self.place[e.terminals[0].bus] for e in self.feeder.elements if e.id == name)

    def binding_voltages(self, limits: Sequence[Sequence[Limit]]) -> Iterator[Trace]:
        for kind, side, symbol in ("voltage_max", "Upper", "up"), ("voltage_min", "Lower", "down"):
            of_kind = [[limit for limit in binding if limit.kind == kind] for binding in limits]
            marker = {"symbol": f"triangle-{symbol}-open", "size": 1.6 * self.size + 7}
            for suffix, colour, found in self._by_view(of_kind):
                marks = [
                    [[(self.place[x.element], str(x)) for x in own] for own in v] for v in found
                ]
                style: dict[str, Any] = {"marker": marker | {"color": colour, "line": {"width": 2}}}
                style |= {"mode": "markers", "hoverinfo": "skip"}
                yield _marks(f"{side} voltage limit binds{suffix}", marks, style)

    def _by_view(
        self, limits: Sequence[Sequence[Limit]]
    ) -> Iterator[tuple[str, str, list[list[list[Limit]]]]]:
        """By phase and period: other phases' limits, which move its prices too, and its own."""

        def is_on(phase: str, limit: Limit) -> bool:
            shown = self.views.of_port if limit.is_voltage else self.views.of_conductor
            return phase in shown(limit.element, limit.phase)

        for is_own, suffix, colour in (False, " on another phase", _PALE_RED), (True, "", _RED):
            found = [
                [[limit for limit in own if is_on(phase, limit) == is_own] for own in limits]
                for phase in self.views.phases
            ]
            if any(map(any, found)):
                yield suffix, colour, found


def _marks(
    name: str, marks: Sequence[Sequence[Sequence[tuple[complex | None, str | None]]]], style: Trace
) -> Trace:
    """A trace of points with their labels, by phase and period."""
    fields = [
        [_points(z for z, _ in own) | {"text": [label for _, label in own]} for own in view]
        for view in marks
    ]
    moving = {
        key: by_choice(by_period(own[key] for own in view) for view in fields)
        for key in ("x", "y", "text")
    }
    return {"name": name, "hoverinfo": "text", **moving, **style}


def _joined(paths: Iterable[Points]) -> Points:
    return [z for path in paths for z in (*path, None)]


def _chosen(by_phase: Sequence[Points]) -> dict[str, Any]:
    each = [_points(own) for own in by_phase]
    return {key: by_choice(own[key] for own in each) for key in "xy"}


def _points(places: Iterable[complex | None]) -> dict[str, Any]:
    places = list(places)
    return {
        "x": [None if z is None else z.real for z in places],
        "y": [None if z is None else z.imag for z in places],
    }
