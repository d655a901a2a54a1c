"""Answers kept under their callers' keys, in the transaction that did the work."""

import asyncio
import hashlib
import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache, partial
from typing import Any, Self, TypeVar

import sqlalchemy as sa
from google.protobuf.message import Message

from feedermarket.api.status import ConflictError
from feedermarket_services.access import Caller
from feedermarket_services.clock import stamp
from feedermarket_services.database import Database, Lookup, Work, hold, new_metadata, now, required

M = TypeVar("M", bound=Message)

_log = logging.getLogger(__name__)

KEPT_FOR = timedelta(days=30)
_PRUNE_INTERVAL_S = 3600.0
# Few enough that a bid does not notice the write.
_PRUNED_TOGETHER = 500


def answers_table(service: str, metadata: sa.MetaData) -> sa.Table:
    return sa.Table(
        f"{service}_answers",
        metadata,
        required("key", sa.Text, primary_key=True),
        required("caller", sa.Text, primary_key=True),
        required("digest", sa.LargeBinary),
        required("response", sa.LargeBinary),
        required("create_time", sa.Text),
    )


@dataclass(frozen=True)
class Claim:
    """A caller's key and a digest of the request made under it. An empty key claims nothing."""

    caller: str
    key: str
    digest: bytes

    @classmethod
    def of(cls, request: Any, caller: Caller) -> Self:
        content = request.DESCRIPTOR.name.encode() + request.SerializeToString(deterministic=True)
        # With the role, since a participant may have the name of an operator's account.
        return cls(
            f"{caller.role}:{caller.account}",
            request.idempotency_key,
            hashlib.sha256(content).digest(),
        )


@cache
def _by_key(table: sa.Table) -> Lookup:
    return Lookup(table.select(), table.c.key)


class Answers:
    """The answers to some claims, within one transaction."""

    def __init__(self, connection: sa.Connection, table: sa.Table, claims: Iterable[Claim]) -> None:
        self._connection = connection
        self._table = table
        keys = {claim.key for claim in claims if claim.key}
        self._known = {
            (row.caller, row.key): (row.digest, row.response)
            for row in _by_key(table).rows(connection, keys)
        }
        self._new: list[dict[str, Any]] = []

    def recall(self, claim: Claim, response_type: type[M]) -> M | None:
        if (claim.caller, claim.key) not in self._known:
            return None
        digest, response = self._known[claim.caller, claim.key]
        if digest != claim.digest:
            raise ConflictError(f"the idempotency key {claim.key!r} was used for another request")
        return response_type.FromString(response)

    def once(self, claim: Claim, response_type: type[M], work: Callable[[], M]) -> M:
        """The answer given before, or else that of doing the work."""
        if (response := self.recall(claim, response_type)) is not None:
            return response
        response = work()
        if claim.key:
            body = response.SerializeToString()
            self._known[claim.caller, claim.key] = (claim.digest, body)
            self._new.append(vars(claim) | {"response": body})
        return response

    def save(self) -> None:
        if self._new:
            made = {"create_time": now()}
            self._connection.execute(self._table.insert(), [own | made for own in self._new])


def once(table: sa.Table, claim: Claim, response_type: type[M], work: Work[M]) -> Work[M]:
    """A transaction that does the work only the first time that a claim is made."""

    def transaction(connection: sa.Connection) -> M:
        # Or a retry that overtook the first try's commit could be refused for what that did.
        if claim.key:
            hold(connection, table.name, claim.caller, claim.key)
        answers = Answers(connection, table, [claim])
        response = answers.once(claim, response_type, lambda: work(connection))
        answers.save()
        return response

    return transaction


async def keep_pruning(database: Database, service: str) -> None:
    """Forget a service's old answers, now and then every hour, until cancelled."""
    table = answers_table(service, new_metadata())
    while True:
        try:
            if not await database.read(lambda sql: sa.inspect(sql).has_table(table.name)):
                return
            await prune(database, table)
        except sa.exc.SQLAlchemyError as error:
            _log.warning("cannot prune old answers, and will try again: %s", error)
        await asyncio.sleep(_PRUNE_INTERVAL_S)


async def prune(database: Database, table: sa.Table) -> None:
    """Delete the answers that have been kept for long enough, in small transactions."""
    is_old = table.c.create_time < stamp(datetime.fromisoformat(now()) - KEPT_FOR)
    # The time has no index, so the search is left to a reader, which holds up no write.
    search = sa.select(table.c.key).where(is_old).limit(_PRUNED_TOGETHER)
    while keys := await database.read(lambda sql: sql.scalars(search).all()):
        delete = table.delete().where(table.c.key.in_(keys), is_old)
        await database.write(partial(sa.Connection.execute, statement=delete))
