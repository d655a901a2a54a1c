"""OAuth's client credentials: an account's name and token, exchanged for an access token."""

import base64
import time
from dataclasses import dataclass, field
from urllib.parse import parse_qsl, unquote, unquote_plus
from weakref import WeakValueDictionary

from cachetools import TTLCache
from starlette.requests import Request
from starlette.responses import JSONResponse

from feedermarket.api.status import AuthenticationError, PermissionDeniedError
from feedermarket.api.tokens import new_token, sha256_of
from feedermarket_services.caching import Fresh
from feedermarket_services.gateway.backend import Backend, User
from feedermarket_services.gateway.openadr.problems import problem

LIFE_S = 900
_MOST_GRANTS = 200_000
_MOST_FORM_BYTES = 16_384
# Of one token, however many devices hold it: half of what the services allow an account.
_CHECKS_PER_SECOND = 100
_FORM = "application/x-www-form-urlencoded"


@dataclass(frozen=True)
class _Grant:
    access_token: str = field(repr=False)
    secret: str = field(repr=False)
    expires_at: float


class _Refusal(Exception):
    """Its arguments are an error code of RFC 6749, and what is wrong."""


class Tokens:
    """Access tokens, which are kept in memory alone and open nothing but OpenADR."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        # By the hash of the access token.
        self._grants = TTLCache[str, _Grant](_MOST_GRANTS, LIFE_S, _now)
        # By the hash of the secret. Handing the same out again keeps one account from filling both.
        self._latest = TTLCache[str, _Grant](_MOST_GRANTS // 2, LIFE_S / 2, _now)
        self._checks = WeakValueDictionary[str, Fresh[User]]()

    async def exchange(self, request: Request) -> JSONResponse:
        try:
            grant = await self._grant(request)
        except _Refusal as refusal:
            # The standard describes both shapes for this reply, and one body can have both.
            code, fault = refusal.args
            challenge = {"www-authenticate": 'Basic realm="openadr", charset="UTF-8"'}
            status, headers = (401, challenge) if code == "invalid_client" else (400, None)
            return problem(status, fault, headers, error=code, error_description=fault)
        life = {"token_type": "Bearer", "expires_in": int(grant.expires_at - _now())}
        return JSONResponse({"access_token": grant.access_token, **life})

    async def user_of(self, request: Request) -> User:
        """Who bears a request's access token. The services are asked each time."""
        scheme, access_token = _authorization(request)
        if scheme != "bearer" or not (grant := self._grants.get(sha256_of(access_token))):
            raise AuthenticationError(
                "send `Authorization: Bearer` with an unexpired access token from /auth/token"
            )
        sha256 = sha256_of(grant.secret)
        try:
            return await self._identify(request, grant.secret)
        except AuthenticationError:
            # Or a revoked fleet's polls would count as guesses against its address.
            self._grants.pop(sha256_of(access_token), None)
            self._latest.pop(sha256, None)
            raise

    async def _grant(self, request: Request) -> _Grant:
        names, secret = _credentials(request, await _form(request))
        try:
            account = (await self._identify(request, secret)).token.account
        except (AuthenticationError, PermissionDeniedError):  # The services' own is no account's.
            account = None
        if account not in names:
            fault = "client_id and client_secret must be an account's name and a valid token of it"
            raise _Refusal("invalid_client", fault)
        if not (grant := self._latest.get(sha256_of(secret))):
            grant = _Grant(new_token(), secret, _now() + LIFE_S)
            self._latest[sha256_of(secret)] = self._grants[sha256_of(grant.access_token)] = grant
        return grant

    async def _identify(self, request: Request, secret: str) -> User:
        check = self._checks.setdefault(sha256_of(secret), Fresh(_CHECKS_PER_SECOND))
        return await check.get(lambda: self._backend.identify(request, secret))


def _now() -> float:
    return time.monotonic()


def _authorization(request: Request) -> tuple[str, str]:
    scheme, _, credentials = request.headers.get("authorization", "").partition(" ")
    return scheme.lower(), credentials.strip()


async def _form(request: Request) -> dict[str, str]:
    if request.headers.get("content-type", _FORM).partition(";")[0].strip().lower() != _FORM:
        raise _Refusal("invalid_request", f"the body must be {_FORM}")
    body = b""
    async for chunk in request.stream():
        if len(body := body + chunk) > _MOST_FORM_BYTES:
            raise _Refusal("invalid_request", f"the body may take at most {_MOST_FORM_BYTES} bytes")
    fields = parse_qsl(_text(body))
    if len(form := dict(fields)) < len(fields):
        raise _Refusal("invalid_request", "a field is repeated")
    if form.get("grant_type") != "client_credentials":
        code = "unsupported_grant_type" if "grant_type" in form else "invalid_request"
        raise _Refusal(code, "grant_type must be client_credentials")
    return form


def _credentials(request: Request, form: dict[str, str]) -> tuple[set[str], str]:
    """The names that the client may have meant, and its secret."""
    name, secret = form.get("client_id"), form.get("client_secret", "").strip()
    scheme, encoded = _authorization(request)
    if scheme != "basic":
        if not (name and secret):
            fault = "give client_id and client_secret, as form fields or by HTTP Basic"
            raise _Refusal("invalid_request", fault)
        return {name}, secret
    try:
        # A name may hold a colon, and a token cannot.
        user, _, password = _text(base64.b64decode(encoded, validate=True)).rpartition(":")
    except ValueError:
        raise _Refusal("invalid_request", "the Basic credentials are not in base 64") from None
    # RFC 6749 has both parts form-encoded first, which many clients leave out.
    names, password = {user, unquote_plus(user)}, unquote(password).strip()
    if (name and name not in names) or secret not in ("", password):
        raise _Refusal("invalid_request", "the form and HTTP Basic give different credentials")
    return names, password


def _text(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")
