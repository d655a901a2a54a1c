"""The standard's paths, and what each answers."""

import re
from collections.abc import Awaitable, Callable
from typing import Annotated, Any

from pydantic import BaseModel, Field, ValidationError
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from feedermarket.core.errors import FeedermarketError, InputError, Problem
from feedermarket_services.gateway.backend import Backend, User
from feedermarket_services.gateway.openadr.catalogue import Catalogue
from feedermarket_services.gateway.openadr.events import Events
from feedermarket_services.gateway.openadr.objects import MAX_NAME_LENGTH
from feedermarket_services.gateway.openadr.problems import problem_of
from feedermarket_services.gateway.openadr.tokens import Tokens

PREFIX = "/openadr3/3.1.0"

_MAX_PAGE = 50
_OBJECT_ID = re.compile(rf"[A-Za-z0-9_-]{{1,{MAX_NAME_LENGTH}}}")
# What a device would have to create. There are none of these.
_NOT_KEPT = "reports", "subscriptions", "vens", "resources"

_Answer = Callable[[Request, User], Awaitable[Response]]


class _Query(BaseModel):
    targets: list[Annotated[str, Field(min_length=1, max_length=MAX_NAME_LENGTH)]]
    skip: Annotated[int, Field(ge=0, lt=2**31)] = 0
    limit: Annotated[int, Field(ge=0, le=_MAX_PAGE)] = _MAX_PAGE
    active: bool = False
    program_id: Annotated[str, Field(alias="programID", pattern=f"^{_OBJECT_ID.pattern}$")] = ""


class _Reader:
    def __init__(self) -> None:
        self._catalogue, self._events = Catalogue(), Events()

    async def programs(self, request: Request, user: User) -> Response:
        query, bodies = _query(request), []
        for program in (await self._catalogue.programs(user.client)).values():
            if not query.targets:
                bodies.append(program.body)
            elif events := await self._events.search(user, [program], targets=query.targets):
                bodies.append(program.body | {"targets": sorted({one.target for one in events})})
        return JSONResponse(bodies[query.skip :][: query.limit])

    async def program(self, request: Request, user: User) -> Response:
        wanted = _object_id(request)
        if program := (await self._catalogue.programs(user.client)).get(wanted):
            return JSONResponse(program.body)
        raise HTTPException(404, "there is no such program")

    async def events(self, request: Request, user: User) -> Response:
        query, programs = _query(request), await self._catalogue.programs(user.client)
        events = await self._events.search(
            user,
            (one for one in programs.values() if query.program_id in ("", one.id)),
            targets=query.targets,
            active=query.active,
            skip=query.skip,
            limit=query.limit,
        )
        bodies = [await self._events.body_of(event, user) for event in events]
        return Response(b"[%b]" % b",".join(bodies), media_type="application/json")

    async def event(self, request: Request, user: User) -> Response:
        wanted, programs = _object_id(request), await self._catalogue.programs(user.client)
        if event := await self._events.find(user, programs.values(), wanted):
            return Response(await self._events.body_of(event, user), media_type="application/json")
        # The same for a rival's as for one that never was.
        raise HTTPException(404, "you have no such event; it may have been withdrawn")


def application(backend: Backend) -> Starlette:
    tokens, reader = Tokens(backend), _Reader()

    def signed_in(path: str, answer: _Answer, *writes: str) -> Route:
        async def endpoint(request: Request) -> Response:
            user = await tokens.user_of(request)
            if request.method in writes:
                raise HTTPException(403, "this server is read-only; poll /programs and /events")
            return await answer(request, user)

        return Route(path, endpoint, methods=["GET", *writes])

    routes = [
        Route("/auth/server", _auth_server),
        Route("/auth/token", tokens.exchange, methods=["POST"]),
        signed_in("/notifiers", _notifiers),
        signed_in("/notifiers/mqtt/topics/{topic:path}", _not_served),
    ]
    collections: dict[str, tuple[_Answer, _Answer]] = {
        "events": (reader.events, reader.event),
        "programs": (reader.programs, reader.program),
    }
    for name, (every, one) in (
        collections | dict.fromkeys(_NOT_KEPT, (_none, _not_served))
    ).items():
        routes += [
            signed_in(f"/{name}", every, "POST"),
            signed_in(f"/{name}/{{id}}", one, "PUT", "DELETE"),
        ]
    handlers: dict[Any, Any] = dict.fromkeys(
        (HTTPException, FeedermarketError, Exception), problem_of
    )
    return Starlette(routes=routes, exception_handlers=handlers)


async def _auth_server(request: Request) -> Response:
    return JSONResponse(
        {"tokenURL": str(request.url.replace(path=f"{PREFIX}/auth/token", query=""))}
    )


async def _notifiers(*_: object) -> Response:
    return JSONResponse({"WEBHOOK": False})


async def _none(request: Request, _: User) -> Response:
    _query(request)
    return JSONResponse([])


async def _not_served(*_: object) -> Response:
    raise HTTPException(404, "this server has only programs and events, which devices poll")


def _query(request: Request) -> _Query:
    given = request.query_params
    # Ignoring 3.0's spelling would hand a device every other device's events.
    if misspelt := [name for name in given if name.startswith("target") and name != "targets"]:
        raise InputError([Problem(misspelt[0], "is not in OpenADR 3.1; repeat `targets` for each")])
    try:
        return _Query.model_validate({**given, "targets": given.getlist("targets")})
    except ValidationError as error:
        faults = (Problem(str(fault["loc"][0]), fault["msg"]) for fault in error.errors())
        raise InputError(faults) from None


def _object_id(request: Request) -> str:
    if not _OBJECT_ID.fullmatch(object_id := str(request.path_params["id"])):
        raise InputError(f"an id is at most {MAX_NAME_LENGTH} letters, digits, `-` and `_`")
    return object_id
