"""How much an outside party may ask of one service. The operator's calls are not counted."""

import time
from collections import Counter
from collections.abc import Iterator, Sized
from contextlib import contextmanager

from feedermarket.api.status import LimitError
from feedermarket.core.errors import InputError, Problem
from feedermarket_services.access import Caller

MAX_OUTSIDE_MESSAGE_BYTES = 8 * 2**20
MAX_BATCH = 5000
# An account that has been idle may make this many seconds' calls at once.
_BURST_S = 5


def check_size(message: bytes, caller: Caller) -> None:
    if len(message) > MAX_OUTSIDE_MESSAGE_BYTES and not caller.is_trusted:
        raise LimitError(f"a request may take at most {MAX_OUTSIDE_MESSAGE_BYTES} bytes; split it")


def check_batch(field: str, items: Sized) -> None:
    if len(items) > MAX_BATCH:
        raise InputError([Problem(field, f"may have at most {MAX_BATCH} items, not {len(items)}")])


class Quotas:
    """Counted by account, so that a second token buys nothing."""

    def __init__(self, calls_per_second: float, streams_per_account: int) -> None:
        self._rate = calls_per_second
        self._burst = max(calls_per_second * _BURST_S, 1)
        self._most_streams = streams_per_account
        # The calls that each account had left, and when.
        self._buckets: dict[tuple[str, str], tuple[float, float]] = {}
        self._streams: Counter[tuple[str, str]] = Counter()

    def count_call(self, caller: Caller) -> None:
        if caller.is_trusted:
            return
        account, now = (caller.role, caller.account), time.monotonic()
        left, then = self._buckets.get(account, (self._burst, now))
        left = min(left + (now - then) * self._rate, self._burst)
        if left < 1:
            fault = f"{caller.account!r} may make at most {self._rate:g} calls a second"
            raise LimitError(fault, retry_after_s=(1 - left) / self._rate)
        self._buckets[account] = (left - 1, now)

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
