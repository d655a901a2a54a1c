"""Templates as pages. Every value is escaped, and the policy would stop one that was not."""

from datetime import datetime
from typing import Any
from urllib.parse import urlencode

import jinja2
from starlette.responses import HTMLResponse, Response

from feedermarket.core.errors import listed
from feedermarket.core.horizon import Horizon
from feedermarket.core.phrases import counted
from feedermarket.report.labels import Units, cash, clock_label, moment_label, time_labels
from feedermarket.report.wording import connected
from feedermarket_services.gateway.console.assets import asset_url

_POLICY = (
    "default-src 'none'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'; "
    "script-src 'self'; connect-src 'self'; img-src data: blob:; "
    "style-src 'self'"
)
# Plotly styles its figures inline. No style can fetch anything, since nothing else is allowed.
_WITH_FIGURES = {"prices": f"{_POLICY} 'unsafe-inline'"}


def url(path: str, **query: object) -> str:
    """Ids go in the query, where a slash or a dot in one means nothing."""
    given = {name: value for name, value in query.items() if value not in (None, "")}
    return f"{path}?{urlencode(given)}" if given else path


def period_times(horizon: Horizon) -> list[str]:
    return time_labels([*map(horizon.period_start, range(horizon.periods))], horizon.timezone)


def _moment(instant: datetime, horizon: Horizon | None = None) -> str:
    """On a market's clock, if one is given."""
    if horizon is None:
        return moment_label(instant, None)
    return moment_label(instant.astimezone(horizon.start.tzinfo), horizon.timezone)


_templates = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_templates.globals |= {
    "url": url,
    "asset_url": asset_url,
    "counted": counted,
    "zip": zip,
    "units_for": Units.for_figures,
}
_templates.filters |= {
    "cash": cash,
    "clock": lambda horizon: clock_label(horizon.start, horizon.timezone),
    "connected": connected,
    "exact": lambda number: f"{number:z,f}",
    "figures": lambda heading: f"#{heading}",  # See the macro `table`.
    "listed": listed,
    "moment": _moment,
    "period_times": period_times,
    "words": lambda name: name.replace("_", " "),
}


def render(template: str, status: int, /, **values: Any) -> HTMLResponse:
    text = _templates.get_template(f"{template}.html").render(values)
    headers = {"content-security-policy": _WITH_FIGURES.get(template, _POLICY)}
    return HTMLResponse(text.encode(errors="replace"), status, headers)


def document(content: bytes, policy: str) -> HTMLResponse:
    """A page that stands alone, such as a report, under a policy of its own."""
    return HTMLResponse(
        content, 200, {"content-security-policy": f"{policy}; frame-ancestors 'none'"}
    )


def download(name: str, content: bytes) -> Response:
    """A CSV file. Its name is ours, never a user's."""
    return Response(
        content, 200, {"content-disposition": f'attachment; filename="{name}"'}, "text/csv"
    )
