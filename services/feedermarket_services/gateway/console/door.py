"""Signing in and out, and the checks that come before every page and action."""

import hmac
import logging
import math
import re
from collections.abc import Iterable, Iterator
from functools import partial
from http import HTTPStatus

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response
from starlette.routing import Route

from feedermarket.client import AuthenticationError, LimitError, PermissionDeniedError
from feedermarket.core.errors import FeedermarketError
from feedermarket_services.gateway.backend import Backend
from feedermarket_services.gateway.console.rendering import render, url
from feedermarket_services.gateway.console.sessions import Session, Sessions
from feedermarket_services.gateway.console.visits import Action, Page, View, Visit, status_of

_log = logging.getLogger(__name__)

_SIGN_IN = "/sign-in"
# A path of ours. A browser would take //host, and /\host, for another site.
_OWN_ADDRESS = re.compile(r"/([a-z][a-z./-]*)?(\?[\w%&=+.~-]*)?", re.ASCII)
# A bid for access may have 1,000 blocks.
_MOST_FIELDS = 2100
_FORGED = "this form did not come from your present session; open its page again"


class Door:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._sessions = Sessions()

    def routes(self, views: Iterable[View]) -> Iterator[Route]:
        yield Route(_SIGN_IN, self._ask_for_token, methods=["GET"])
        yield Route(_SIGN_IN, self._sign_in, methods=["POST"])
        yield Route("/sign-out", self._sign_out, methods=["POST"])
        for view in views:
            method = "GET" if isinstance(view, Page) else "POST"
            yield Route(view.path, partial(self._admit, view), methods=[method])

    async def _ask_for_token(self, request: Request) -> Response:
        return render("sign_in", 200, visit=None, next=_destination(request), fault="")

    async def _sign_in(self, request: Request) -> Response:
        _check_origin(request)
        token = str((await request.form(max_files=0, max_fields=5)).get("token", "")).strip()
        try:
            user = await self._backend.identify(request, token)
        except FeedermarketError as error:
            values = {"visit": None, "next": _destination(request), "fault": str(error)}
            return _with_advice(render("sign_in", status_of(error), **values), error)
        _log.info("%r signed in with the token %s", user.token.account, user.token.id)
        self._sessions.close(_session_name(request))
        return _with_cookie(request, _destination(request), self._sessions.open(token))

    async def _sign_out(self, request: Request) -> Response:
        """It asks no service, so that one can leave while they are down."""
        _check_origin(request)
        if session := self._sessions.find(_session_name(request)):
            _check_proof((await request.form(max_files=0, max_fields=5)).get("proof"), session)
            self._sessions.close(_session_name(request))
        return _with_cookie(request, _SIGN_IN, "")

    async def _admit(self, view: View, request: Request) -> Response:
        visit = None
        try:
            if not (session := self._sessions.find(_session_name(request))):
                raise AuthenticationError("there is no session")
            user = await self._backend.identify(request, session.token)
            visit = Visit(request, session, user.token.role, user.token.account, user.client)
            if visit.role not in view.roles:
                raise PermissionDeniedError(f"this page is not for the role {visit.role!r}")
            return await (view.show(visit) if isinstance(view, Page) else _act(view, visit))
        except AuthenticationError:
            self._sessions.close(_session_name(request))
            here = f"{view.path}?{request.url.query}".rstrip("?")
            is_worth_returning = isinstance(view, Page) and here != "/"
            return RedirectResponse(url(_SIGN_IN, next=here if is_worth_returning else ""), 303)
        except FeedermarketError as error:
            return _with_advice(_error(status_of(error), str(error), visit), error)


async def _act(action: Action, visit: Visit) -> Response:
    _check_origin(visit.request)
    async with visit.request.form(max_files=1, max_fields=_MOST_FIELDS) as visit.form:
        _check_proof(visit.form.get("proof"), visit.session)
        try:
            visit.session.news, address = await action.act(visit)
        except FeedermarketError as error:
            visit.refusal = error
            return await action.show(visit)
    return RedirectResponse(address, 303)


def _check_origin(request: Request) -> None:
    """A browser says which site sent a form. Another port of this host is another site."""
    site, origin = request.headers.get("sec-fetch-site"), request.headers.get("origin")
    if site is not None:
        is_foreign = site not in ("same-origin", "none")
    else:
        is_foreign = origin is not None and origin.partition("://")[2] != request.url.netloc
    if is_foreign:
        raise HTTPException(403, _FORGED)


def _check_proof(proof: object, session: Session) -> None:
    if not hmac.compare_digest(str(proof).encode(errors="replace"), session.proof.encode()):
        raise HTTPException(403, _FORGED)


def _destination(request: Request) -> str:
    wanted = request.query_params.get("next", "")
    return wanted if _OWN_ADDRESS.fullmatch(wanted) else "/"


def _cookie_name(request: Request) -> str:
    # With this prefix no other host, and no page without TLS, can set it.
    return "__Host-feedermarket" if request.scope["scheme"] == "https" else "feedermarket"


def _session_name(request: Request) -> str:
    return request.cookies.get(_cookie_name(request), "")


def _with_cookie(request: Request, address: str, session_name: str) -> Response:
    response = RedirectResponse(address, 303)
    response.set_cookie(
        _cookie_name(request),
        session_name,
        max_age=None if session_name else 0,
        secure=request.scope["scheme"] == "https",
        httponly=True,
        samesite="lax",
    )
    return response


def _with_advice(response: Response, error: FeedermarketError) -> Response:
    if isinstance(error, LimitError) and error.retry_after_s:
        response.headers["retry-after"] = str(math.ceil(error.retry_after_s))
    return response


def _error(status: int, text: str, visit: Visit | None = None) -> Response:
    title = HTTPStatus(status).phrase
    return render("error", status, visit=visit, title=title, text="" if text == title else text)


async def error_page(_: Request, error: Exception) -> Response:
    if not isinstance(error, HTTPException):
        return _error(500, "The gateway's log has the cause.")
    response = _error(error.status_code, error.detail)
    response.headers.update(error.headers or {})
    return response
