"""Errors in the standard's shape."""

import logging
import math
from collections.abc import Mapping
from http import HTTPStatus

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse

from feedermarket.api.status import AuthenticationError, DeadlineError, LimitError, UnavailableError
from feedermarket.core.errors import InputError

_log = logging.getLogger(__name__)


def problem(
    status: int, detail: str, headers: Mapping[str, str] | None = None, **more: str
) -> JSONResponse:
    body = {"title": HTTPStatus(status).phrase, "status": status, "detail": detail}
    return JSONResponse({"type": "about:blank", **body, **more}, status, headers)


async def problem_of(_: Request, error: Exception) -> JSONResponse:
    match error:
        case HTTPException():
            return problem(error.status_code, error.detail, error.headers)
        case InputError():
            return problem(400, str(error))
        case AuthenticationError():
            return problem(401, str(error), {"www-authenticate": 'Bearer realm="openadr"'})
        case LimitError():
            wait_s = math.ceil(error.retry_after_s or 1)
            return problem(429, str(error), {"retry-after": str(wait_s)})
        case UnavailableError() | DeadlineError():
            # Its words name the services' addresses, which are not for a device.
            _log.warning("cannot serve a device: %s", error)
            return problem(503, "the market's services cannot be reached", {"retry-after": "5"})
    _log.error("a request failed: %r", error)
    return problem(500, "the request failed; the gateway's log has the cause")
