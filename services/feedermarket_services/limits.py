"""How much an outside party may ask of one service. The operator's calls are not counted."""

import time
from collections import Counter, OrderedDict
from collections.abc import Hashable, Iterator, Sized
from contextlib import contextmanager

from feedermarket.api.status import LimitError
from feedermarket.core.errors import InputError, Problem
from feedermarket_services.access import Caller

MAX_OUTSIDE_MESSAGE_BYTES = 8 * 2**20
MAX_BATCH = 5000
# An account that has been idle may make this many seconds' calls at once.
BURST_S = 5
_MOST_BUCKETS = 100_000


def check_size(message: bytes, caller: Caller) -> None:
    if len(message) > MAX_OUTSIDE_MESSAGE_BYTES and not caller.is_trusted:
        raise LimitError(f"a request may take at most {MAX_OUTSIDE_MESSAGE_BYTES} bytes; split it")


def check_batch(field: str, items: Sized) -> None:
    if len(items) > MAX_BATCH:
        raise InputError([Problem(field, f"may have at most {MAX_BATCH} items, not {len(items)}")])


class Buckets:
    """A token bucket for each key."""

    def __init__(self, per_second: float, burst: float) -> None:
        self._rate = per_second
        self._burst = burst
        # What each key had left, and when, from the longest idle to the latest.
        self._levels: OrderedDict[Hashable, tuple[float, float]] = OrderedDict()

    def wait_s(self, key: Hashable) -> float:
        """How long until a key may take one; 0 if it may now."""
        return max(1 - self._left(key, time.monotonic()), 0) / self._rate

    def take(self, key: Hashable) -> None:
        now = time.monotonic()
        self._levels[key] = (self._left(key, now) - 1, now)
        self._levels.move_to_end(key)
        if len(self._levels) > _MOST_BUCKETS:
            self._levels.popitem(last=False)

    def _left(self, key: Hashable, now: float) -> float:
        left, then = self._levels.get(key, (self._burst, now))
        return min(left + (now - then) * self._rate, self._burst)


class Quotas:
    """Counted by account, so that a second token buys nothing."""

    def __init__(self, calls_per_second: float, streams_per_account: int) -> None:
        self._rate = calls_per_second
        self._calls = Buckets(calls_per_second, max(calls_per_second * BURST_S, 1))
        self._most_streams = streams_per_account
        self._streams: Counter[tuple[str, str]] = Counter()

    def count_call(self, caller: Caller) -> None:
        if caller.is_trusted:
            return
        account = (caller.role, caller.account)
        if wait_s := self._calls.wait_s(account):
            fault = f"{caller.account!r} may make at most {self._rate:g} calls a second"
            raise LimitError(fault, retry_after_s=wait_s)
        self._calls.take(account)

    @contextmanager
    def stream(self, caller: Caller) -> Iterator[None]:
        account = (caller.role, caller.account)
        if self._streams[account] >= self._most_streams and not caller.is_trusted:
            raise LimitError(f"{caller.account!r} may keep at most {self._most_streams} streams")
        self._streams[account] += 1
        try:
            yield
        finally:
            self._streams[account] -= 1
