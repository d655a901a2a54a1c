"""The state that callers and workers share in Redis. Any of it may vanish at any moment.

Celery's queue carries only tickets. A ticket names a payload, which a worker runs under a lease and
answers on its stage's list of replies. So a second ticket for the same task is harmless, and
deleting a payload withdraws its task.
"""

import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self
from urllib.parse import urlsplit

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from feedermarket.core.errors import InputError

QUEUE = "feedermarket"
HEARTBEAT_S = 0.5
# A worker that has been silent for this long is taken for dead.
LEASE_S = 3
SOCKET_TIMEOUT_S = 5

# What a caller that died leaves behind expires after this long.
_ABANDONED_S = 60
_WORKERS = "feedermarket:workers"
# Scored by the server's clock, since the workers' clocks may disagree.
_BEAT = """
local now = redis.call('TIME')[1]
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', '(' .. now)
if ARGV[1] then redis.call('ZADD', KEYS[1], now + ARGV[2], ARGV[1]) end
return redis.call('ZCARD', KEYS[1])
"""


class Ticket(NamedTuple):
    """A task's key: the stage that it belongs to, and its place there."""

    stage: str
    position: int

    def __str__(self) -> str:
        return f"{self.stage}/{self.position}"

    @classmethod
    def parse(cls, text: str) -> Self:
        stage, _, position = text.partition("/")
        return cls(stage, int(position))


@dataclass(frozen=True)
class Answer:
    """A task's reply or, if it `raised`, its traceback."""

    position: int
    body: bytes
    raised: bool = False


class Board:
    """A connection to that state, safe to share among threads. Methods raise `RedisError`."""

    def __init__(self, broker_url: str) -> None:
        self.address = public_address(broker_url)
        self._redis: Any = redis.Redis.from_url(
            broker_url.replace("redis+socket://", "unix://", 1).replace("virtual_host=", "db="),
            socket_timeout=SOCKET_TIMEOUT_S,
            socket_connect_timeout=SOCKET_TIMEOUT_S,
            retry=Retry(NoBackoff(), 0),
        )

    def close(self) -> None:
        self._redis.close()

    def reachable(self) -> bool:
        try:
            return bool(self._redis.ping())
        except redis.RedisError:
            return False

    def workers(self) -> int:
        """How many worker processes are alive, busy or not."""
        return int(self._redis.eval(_BEAT, 1, _WORKERS))

    # The caller's side.

    def post(self, stage: str, payloads: Mapping[int, bytes]) -> None:
        with self._redis.pipeline() as batch:
            batch.hset(_payloads(stage), mapping=payloads)
            batch.expire(_payloads(stage), _ABANDONED_S)
            batch.execute()

    def collect(self, stage: str, timeout_s: float) -> Answer | None:
        """The stage's next answer, unless none comes in time."""
        popped = self._redis.blpop([_answers(stage)], timeout_s)
        if popped is None:
            return None
        position, raised, body = popped[1].split(b" ", 2)
        return Answer(int(position), body, raised == b"1")

    def missing(self, stage: str, positions: Collection[int]) -> set[int]:
        """Those of the posted tasks that are neither queued nor leased. Keeps the stage alive."""
        with self._redis.pipeline() as batch:
            batch.expire(_payloads(stage), _ABANDONED_S)
            batch.hkeys(_payloads(stage))
            batch.lrange(QUEUE, 0, -1)
            for position in positions:
                batch.exists(_lease(Ticket(stage, position)))
            _, posted, messages, *leases = batch.execute()
        tickets = {json.loads(message)["headers"].get("id") for message in messages}
        queued = {key for key in map(int, posted) if str(Ticket(stage, key)) in tickets}
        return {key for key, leased in zip(positions, leases, strict=True) if not leased} - queued

    def has_answers(self, stage: str) -> bool:
        return bool(self._redis.exists(_answers(stage)))

    def withdraw(self, stage: str) -> None:
        self._redis.unlink(_payloads(stage), _answers(stage))

    # The worker's side.

    def beat(self, worker: str, running: Ticket | None) -> None:
        """Show that a worker lives, and renew its lease, or restore it after a wipe."""
        with self._redis.pipeline(transaction=False) as batch:
            batch.eval(_BEAT, 1, _WORKERS, worker, LEASE_S)
            if running:
                batch.set(_lease(running), worker, ex=LEASE_S)
            batch.execute()

    def leave(self, worker: str) -> None:
        self._redis.zrem(_WORKERS, worker)

    def claim(self, worker: str, ticket: Ticket) -> bytes | None:
        """A task's payload, unless it is done, withdrawn or in another worker's hands."""
        with self._redis.pipeline() as batch:
            batch.set(_lease(ticket), worker, ex=LEASE_S, nx=True)
            batch.hget(_payloads(ticket.stage), ticket.position)
            leased, payload = batch.execute()
        if leased and payload is None:
            self._redis.delete(_lease(ticket))
        return payload if leased else None

    def answer(self, stage: str, answer: Answer) -> None:
        with self._redis.pipeline() as batch:
            batch.rpush(
                _answers(stage), b"%d %d %b" % (answer.position, answer.raised, answer.body)
            )
            batch.expire(_answers(stage), _ABANDONED_S)
            batch.hdel(_payloads(stage), answer.position)
            batch.delete(_lease(Ticket(stage, answer.position)))
            batch.execute()


def _payloads(stage: str) -> str:
    return f"feedermarket:payloads:{stage}"


def _answers(stage: str) -> str:
    return f"feedermarket:answers:{stage}"


def _lease(ticket: Ticket) -> str:
    return f"feedermarket:lease:{ticket}"


def public_address(broker_url: str) -> str:
    """A broker's URL without its password, fit for messages. Raises `InputError` if malformed."""
    try:
        url = urlsplit(broker_url)
        if url.scheme == "redis+socket" and url.path:
            return f"{url.scheme}://{url.path}"
        database = url.path.strip("/") or "0"
        if url.scheme in ("redis", "rediss") and url.hostname and url.port != 0:
            return f"{url.scheme}://{url.netloc.rpartition('@')[2]}/{int(database)}"
    except ValueError:
        pass
    raise InputError(
        "the broker's URL must look like redis://[:PASSWORD@]HOST[:PORT][/DATABASE], "
        "the same with rediss:// for TLS, or redis+socket:///PATH"
    )
