"""What a page or a form's action is written against."""

import secrets
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from starlette.datastructures import FormData
from starlette.requests import Request
from starlette.responses import Response

from feedermarket.client import AsyncClient, Market, NotFoundError, ServiceError
from feedermarket.core.errors import FeedermarketError, InputError, Problem
from feedermarket_services.gateway.console.rendering import render
from feedermarket_services.gateway.console.sessions import Session

T = TypeVar("T")

EVERYONE = "operator", "participant", "iso", "observer"
OPERATOR, PARTICIPANT = ("operator",), ("participant",)
BIDDERS = "operator", "participant"
ACCOUNTS = "operator", "participant", "iso"

_STATUSES = {
    "UNAUTHENTICATED": 401,
    "PERMISSION_DENIED": 403,
    "NOT_FOUND": 404,
    "ALREADY_EXISTS": 409,
    "FAILED_PRECONDITION": 409,
    "RESOURCE_EXHAUSTED": 429,
    "UNAVAILABLE": 503,
    "DEADLINE_EXCEEDED": 504,
}


def status_of(error: FeedermarketError) -> int:
    if isinstance(error, ServiceError):
        return _STATUSES.get(error.code.name, 502)
    return 422 if isinstance(error, InputError) else 500


@dataclass
class Visit:
    """One request from someone who is signed in."""

    request: Request
    session: Session
    role: str
    account: str
    client: AsyncClient
    form: FormData = field(default_factory=FormData)
    # Why the form that was sent is being shown again.
    refusal: FeedermarketError | None = None

    def asked(self, name: str) -> str:
        """From the address's query."""
        return self.request.query_params.get(name, "")

    def asked_number(self, name: str, default: int | None = None) -> int:
        if not self.asked(name) and default is not None:
            return default
        return whole_number(name, self.asked(name))

    def entered(self, name: str) -> str:
        """From the form."""
        return text.strip() if isinstance(text := self.form.get(name), str) else ""

    async def market(self) -> Market:
        return await self.client.get_market(self.asked("market"))

    def was_refused(self, path: str) -> bool:
        return self.refusal is not None and self.request.url.path == path

    @property
    def faults(self) -> Sequence[Problem]:
        if isinstance(self.refusal, InputError):
            return self.refusal.problems
        return [Problem("", str(self.refusal))] if self.refusal else []

    def page(self, template: str, /, **values: Any) -> Response:
        news, self.session.news = self.session.news, ""
        status = status_of(self.refusal) if self.refusal else 200
        return render(template, status, visit=self, news=news, key=secrets.token_hex(), **values)


def whole_number(name: str, text: str) -> int:
    if not (text.isascii() and text.isdecimal() and len(text) < 10):
        raise InputError([Problem(name, "must be a whole number of at most nine digits")])
    return int(text)


async def if_there(reading: Awaitable[T]) -> T | None:
    try:
        return await reading
    except NotFoundError:
        return None


class Done(NamedTuple):
    """What an action did, and where the browser goes next."""

    news: str
    address: str


Show = Callable[[Visit], Awaitable[Response]]


class Page(NamedTuple):
    """What a GET shows. The roles only spare others a page of refusals: the services decide."""

    path: str
    roles: Sequence[str]
    show: Show


class Action(NamedTuple):
    """What a POST does. If it is refused, `show` gives the form's page again, with the faults."""

    path: str
    roles: Sequence[str]
    act: Callable[[Visit], Awaitable[Done]]
    show: Show


View = Page | Action
