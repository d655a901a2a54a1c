"""A self-contained page from sections of text, tables and figures.

Every string is shown as it is written, never as markup, except a figure's `hovertemplate`.
"""

import base64
import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from html import escape
from importlib.resources import files
from typing import Any, NamedTuple

from feedermarket.report.table import TidyTable

# Okabe and Ito's colours, which people with any colour blindness can tell apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#555555", "#c9bb1d")
BLUE, ORANGE, GREEN, PINK, SKY, RED, GREY, YELLOW = COLOURS


@dataclass(frozen=True)
class Figure:
    """A plot in Plotly's JSON. The titles of the axes, `x` and `y`, carry their units."""

    title: str
    x: str
    y: str
    traces: Sequence[Mapping[str, Any]]
    layout: Mapping[str, Any] = field(default_factory=dict)
    caption: str = ""
    # Others stand two abreast where there is room.
    wide: bool = False
    # With these it has a menu, which picks among the values of each `by_choice`. Menus with the
    # same choices move together.
    choices: Sequence[str] = ()


class Fact(NamedTuple):
    """A headline figure. Facts that follow one another stand in a row."""

    label: str
    value: str
    detail: str = ""
    alarming: bool = False


class Alert(NamedTuple):
    text: str


Part = str | Fact | Alert | TidyTable | Figure


class Section(NamedTuple):
    title: str
    parts: Sequence[Part]


def by_period(values: Iterable[Any]) -> dict[str, list[Any]]:
    """Stands anywhere in a figure for the one of `values` that the period control selects."""
    return {"byPeriod": list(values)}


def by_choice(values: Iterable[Any]) -> dict[str, list[Any]]:
    """Stands in a figure for the one of `values` that its menu selects. Repeats are sent once."""
    distinct: dict[str, tuple[int, Any]] = {}
    places = [distinct.setdefault(_json(own), (len(distinct), own))[0] for own in values]
    return {"byChoice": places, "among": [own for _, own in distinct.values()]}


def render_page(
    title: str,
    sections: Iterable[Section],
    *,
    subtitle: str = "",
    periods: Sequence[str] = (),
    first_period: int = 0,
) -> bytes:
    """The page. With `periods`, their labels, it has a control that opens at `first_period`."""
    scripts = page_scripts().values()
    lines = [
        # This line tells our page from a user's own of the same name.
        '<!DOCTYPE html><html lang="en"><head><meta name="generator" content="Feedermarket">',
        '<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{page_policy(scripts)}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<link rel="icon" href="data:,"><title>{escape(title)}</title>',
        f"<style>{page_style()}</style></head><body>",
        f"<header><h1>{escape(title)}</h1><p>{escape(subtitle)}</p></header>",
        render_sections(sections, periods, first_period),
    ]
    inlined = b"".join(b"<script>" + script + b"</script>\n" for script in scripts)
    return "\n".join(lines).encode(errors="replace") + inlined + b"</body></html>\n"


def render_sections(
    sections: Iterable[Section], periods: Sequence[str] = (), first_period: int = 0
) -> str:
    """The body of a page, which needs `page_style` and, if it has figures, `page_scripts`."""
    body = [_section(section) for section in sections if section.parts]
    if periods:
        body.insert(1, _period_control(periods, first_period))
    return "\n".join([*body, _data({"colours": COLOURS, "periods": periods}, 'id="settings"')])


def page_style() -> str:
    return files(__package__).joinpath("page.css").read_text("utf-8")


def page_scripts() -> dict[str, bytes]:
    """By name, in the order in which they run."""
    # The script that Plotly bundles is all we need of it; its Python validators are slow.
    paths = files("plotly") / "package_data" / "plotly.min.js", files(__package__) / "page.js"
    # A browser hashes a script after it has made line endings uniform.
    return {path.name: path.read_bytes().replace(b"\r\n", b"\n") for path in paths}


def page_policy(scripts: Iterable[bytes]) -> str:
    """A content security policy that lets these scripts run, and nothing be fetched."""
    return (
        "default-src 'none'; base-uri 'none'; form-action 'none'; img-src data: blob:; "
        "style-src 'unsafe-inline'; script-src " + " ".join(map(hash_source, scripts))
    )


def hash_source(content: bytes) -> str:
    """How a content security policy names an inline script or style."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(content).digest()).decode()}'"


def _period_control(labels: Sequence[str], first: int) -> str:
    return (
        f'<nav><label for="period">Period</label><input id="period" type="range" min="1" '
        f'max="{len(labels)}" value="{first + 1}" autocomplete="off"'
        f'{" disabled" * (len(labels) == 1)}><output for="period"></output></nav>'
    )


def _section(section: Section) -> str:
    heading = f"<h2>{escape(section.title)}</h2>" if section.title else ""
    return "\n".join([f"<section>{heading}", *map(_part, section.parts), "</section>"])


def _part(part: Part) -> str:
    match part:
        case Fact(label, value, detail, alarming):
            return (
                f'<dl class="fact{" alarming" * alarming}"><dt>{escape(label)}</dt>'
                f"<dd><b>{escape(value)}</b>{escape(detail)}</dd></dl>"
            )
        case Alert(text):
            return f'<p class="alert">{escape(text)}</p>'
        case TidyTable():
            return _table(part)
        case Figure():
            return _figure(part)
    return f"<p>{escape(part)}</p>"


def _table(table: TidyTable) -> str:
    numeric = [
        any(isinstance(row[column], int | float | Decimal) for row in table.rows)
        for column in range(len(table.columns))
    ]

    def line(tag: str, cells: Sequence[object]) -> str:
        return "<tr>" + "".join(
            ("<" + tag + ' class="number"' * right + f">{escape(_shown(cell))}</{tag}>")
            for cell, right in zip(cells, numeric, strict=True)
        )

    rows = "\n".join(line("td", row) for row in table.rows)
    return (
        f'<div class="table"><table><thead>{line("th", table.columns)}<tbody>{rows}</table></div>'
    )


def _shown(cell: object) -> str:
    if isinstance(cell, float):
        return f"{cell:z,.2f}" if abs(cell) >= 1000 else f"{cell:z.6g}"
    if isinstance(cell, Decimal):
        return f"{cell:z,f}"
    return "" if cell is None else str(cell)


def _figure(figure: Figure) -> str:
    layout = dict(figure.layout)
    for axis, title in (("xaxis", figure.x), ("yaxis", figure.y)):
        layout[axis] = {"title": {"text": title}, **layout.get(axis, {})}
    caption = f"<p>{escape(figure.caption)}</p>" if figure.caption else ""
    if options := "".join(f"<option>{escape(name)}</option>" for name in figure.choices):
        caption += (
            f'<select aria-label="{escape(figure.title)}" autocomplete="off">{options}</select>'
        )
    return (
        f'<figure class="{"wide" * figure.wide}"><figcaption><h3>{escape(figure.title)}</h3>'
        f'{caption}</figcaption><div class="plot"></div>'
        f"{_data({'data': figure.traces, 'layout': layout})}</figure>"
    )


def _data(value: object, attributes: str = "") -> str:
    """JSON that nothing in it can break out of. Arrays become lists, and NaN a gap."""
    text = _json(value)
    if "NaN" in text or "Infinity" in text:
        text = _json(json.loads(text, parse_constant=lambda _: None))
    text = text.replace("<", "\\u003c")
    return f'<script type="application/json" {attributes}>{text}</script>'


def _json(data: object) -> str:
    return json.dumps(data, separators=(",", ":"), default=lambda array: array.tolist())
