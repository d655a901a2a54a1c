"""OpenADR 3.1, read-only."""

from starlette.applications import Starlette

from feedermarket_services.gateway.backend import Backend

PREFIX = "/openadr3/3.1.0"


def application(backend: Backend) -> Starlette:
    return Starlette(routes=[])
