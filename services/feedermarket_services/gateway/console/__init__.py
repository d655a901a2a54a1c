"""The web console. Its pages are rendered here, from calls made with the visitor's own token."""

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.routing import Route

from feedermarket_services.gateway.backend import Backend
from feedermarket_services.gateway.console import accounts, bids, markets, operating, prices, runs
from feedermarket_services.gateway.console.assets import asset
from feedermarket_services.gateway.console.door import Door, error_page


def application(backend: Backend) -> Starlette:
    door = Door(backend)
    views = [
        view for own in (markets, prices, bids, accounts, operating, runs) for view in own.VIEWS
    ]
    return Starlette(
        routes=[Route("/static/{name}", asset), *door.routes(views)],
        exception_handlers={HTTPException: error_page, 500: error_page},
    )
