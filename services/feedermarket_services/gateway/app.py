"""The gateway's routes."""

from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Mount, Route

from feedermarket_services.gateway import console, openadr
from feedermarket_services.gateway.backend import Backend


def application(backend: Backend) -> Starlette:
    return Starlette(
        routes=[
            Route("/health", _health),
            Mount(openadr.PREFIX, openadr.application(backend)),
            Mount("", console.application(backend)),
        ]
    )


async def _health(_: Request) -> Response:
    """Of this process alone: restarting it would not bring back a service that is down."""
    return PlainTextResponse("healthy\n")
