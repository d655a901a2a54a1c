"""The scripts and styles, which come from the installed packages and from nowhere else."""

import gzip
import hashlib
from functools import cache
from importlib.resources import files

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from feedermarket.report.page import page_scripts, page_style


@cache
def _contents() -> dict[str, bytes]:
    own = {path.name: path.read_bytes() for path in (files(__package__) / "static").iterdir()}
    return {**page_scripts(), "page.css": page_style().encode(), **own}


@cache
def _packed(name: str) -> bytes:
    return gzip.compress(_contents()[name], 3)


@cache
def asset_url(name: str) -> str:
    """It changes with the content, so a browser may keep that for ever."""
    return f"/static/{name}?{hashlib.sha256(_contents()[name]).hexdigest()[:12]}"


def asset(request: Request) -> Response:
    if (name := request.path_params["name"]) not in _contents():
        raise HTTPException(404)
    kind = "text/css" if name.endswith(".css") else "text/javascript"
    headers = {"cache-control": "max-age=31536000, immutable", "vary": "accept-encoding"}
    if "gzip" in request.headers.get("accept-encoding", ""):
        return Response(_packed(name), 200, headers | {"content-encoding": "gzip"}, kind)
    return Response(_contents()[name], 200, headers, kind)
