"""The record of tokens: a row for each issue and each revocation, which every service follows."""

from datetime import UTC, datetime, timedelta
from typing import Annotated

import sqlalchemy as sa
from pydantic import Field

from feedermarket.api.records import TokenRole
from feedermarket.api.status import ConflictError, NotFoundError
from feedermarket.api.v1 import identity_pb2 as pb
from feedermarket.api.v1.common_pb2 import Page
from feedermarket.core.errors import InputError, Problem
from feedermarket.core.horizon import Instant
from feedermarket.core.schema import Id, Model
from feedermarket_services.access import Caller
from feedermarket_services.bids.registry import known_participants
from feedermarket_services.bids.tables import tokens
from feedermarket_services.database import now
from feedermarket_services.paging import page_of

DEFAULT_LIFE = timedelta(days=90)
_ID_DIGITS = 16


class NewToken(Model):
    sha256: Annotated[str, Field(pattern=r"^[0-9a-f]{64}$")]
    role: TokenRole
    account: Id
    expire_time: Instant | None = None


def issue(connection: sa.Connection, new: NewToken, caller: Caller) -> pb.Token:
    """Record a token, unless this is a retry of the call that recorded it."""
    position = _next_position(connection)
    if known := _find(connection, new.sha256[:_ID_DIGITS]):
        same = (known.sha256, known.token.role, known.token.account)
        expiry = new.expire_time.isoformat() if new.expire_time else known.token.expire_time
        if (*same, known.token.expire_time) != (new.sha256, new.role, new.account, expiry):
            raise ConflictError("this token has already been issued, on other terms")
        return known.token
    issued, problems = datetime.now(UTC), []
    if new.role == "participant" and not known_participants(connection, [new.account]):
        problems.append(Problem("account", f"unknown participant {new.account!r}"))
    if new.expire_time and new.expire_time <= issued:
        problems.append(Problem("expire_time", "has passed"))
    if problems:
        raise InputError(problems)
    token = pb.Token(
        id=new.sha256[:_ID_DIGITS],
        role=new.role,
        account=new.account,
        create_time=issued.isoformat(),
        created_by=caller.account,
        expire_time=(new.expire_time or issued + DEFAULT_LIFE).isoformat(),
    )
    return _append(connection, position, pb.TokenChange(sha256=new.sha256, token=token))


def revoke(connection: sa.Connection, token_id: str) -> pb.Token:
    position = _next_position(connection)
    if not (change := _find(connection, token_id)):
        # Not quoted, in case it is the token itself.
        raise NotFoundError("there is no token with that id")
    if change.token.HasField("revoke_time"):
        return change.token
    change.token.revoke_time = now()
    return _append(connection, position, change)


def install_first(connection: sa.Connection, sha256: str) -> pb.Token:
    """Record the operator's token from the settings, in place of any that they held before."""
    if known := _find(connection, sha256[:_ID_DIGITS]):
        if known.token.role != "operator":
            raise InputError("the operator's token has already been issued to another role")
        return known.token
    for body in connection.scalars(sa.select(tokens.c.body).filter_by(account="operator")).all():
        if not (earlier := pb.TokenChange.FromString(body).token).created_by:
            revoke(connection, earlier.id)
    token = pb.Token(id=sha256[:_ID_DIGITS], role="operator", account="operator", create_time=now())
    change = pb.TokenChange(sha256=sha256, token=token)
    return _append(connection, _next_position(connection), change)


def is_empty(connection: sa.Connection) -> bool:
    return _next_position(connection) == 1


def listing(connection: sa.Connection, request: pb.ListTokensRequest) -> pb.ListTokensResponse:
    revocation = tokens.alias("revocation")
    query = (
        sa.select(sa.func.coalesce(revocation.c.body, tokens.c.body).label("body"))
        .outerjoin_from(tokens, revocation, (revocation.c.id == tokens.c.id) & revocation.c.revoked)
        .where(~tokens.c.revoked)
    )
    if request.account:
        query = query.where(tokens.c.account == request.account)
    page = page_of(query, tokens.c.position, request.page)(connection)
    found = [change.token for change in page.bodies(pb.TokenChange)]
    return pb.ListTokensResponse(tokens=found, next_page_token=page.next_token)


def changes_after(connection: sa.Connection, cursor: str) -> pb.SyncTokensResponse:
    page = page_of(sa.select(tokens.c.body), tokens.c.position, Page(token=cursor))(connection)
    return pb.SyncTokensResponse(
        changes=page.bodies(pb.TokenChange),
        cursor=str(page.rows[-1].page_position) if page.rows else cursor,
        more=bool(page.next_token),
    )


def _find(connection: sa.Connection, token_id: str) -> pb.TokenChange | None:
    query = sa.select(tokens.c.body).filter_by(id=token_id).order_by(tokens.c.position.desc())
    body = connection.scalar(query.limit(1))
    return None if body is None else pb.TokenChange.FromString(body)


def _next_position(connection: sa.Connection) -> int:
    return int(connection.scalar(sa.func.max(tokens.c.position).select()) or 0) + 1


def _append(connection: sa.Connection, position: int, change: pb.TokenChange) -> pb.Token:
    token = change.token
    row = {"position": position, "id": token.id, "account": token.account}
    revoked = token.HasField("revoke_time")
    connection.execute(
        tokens.insert().values(revoked=revoked, body=change.SerializeToString()), row
    )
    return token
