"""Prometheus metrics. Anyone who reaches their port can read them, so no label holds an id."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager

from prometheus_client import REGISTRY, Counter, Gauge, Histogram, start_http_server

from feedermarket.core.errors import FeedermarketError, InputError
from feedermarket.execution.tasks import Executor

CALLS = Counter("feedermarket_calls", "Calls that have ended, by status.", ["method", "code"])
CALL_SECONDS = Histogram("feedermarket_call_seconds", "Time to answer a call.", ["method"])
OPEN_STREAMS = Gauge("feedermarket_open_streams", "Streams being served.", ["method"])
BID_REVISIONS = Counter("feedermarket_bid_revisions", "Submissions and withdrawals acknowledged.")
TASKS_OUTSTANDING = Gauge(
    "feedermarket_tasks_outstanding", "Tasks of the steps under way that have no answer yet."
)
RUNS_WAITING = Gauge("feedermarket_runs_waiting", "Runs queued and not yet started.")
RUNS_ENDED = Counter("feedermarket_runs_ended", "Runs that have ended.", ["stage", "state"])
NOTICES_OPEN = Gauge("feedermarket_open_notices", "Notices that need the operator.", ["kind"])
CALENDAR_TIME = Gauge(
    "feedermarket_calendar_pass_timestamp_seconds", "When the calendars were last gone through."
)


def tasks_outstanding() -> int:
    [family] = TASKS_OUTSTANDING.collect()
    return int(family.samples[0].value)


class Counted:
    """An executor whose unanswered tasks are counted as outstanding.

    The broker's own list is no measure of the backlog: it is fed only a few tasks for each worker.
    """

    def __init__(self, executor: Executor) -> None:
        self._executor = executor

    def run(self, payloads: Sequence[bytes]) -> Iterator[tuple[int, bytes]]:
        answers = self._executor.run(payloads)
        left = len(payloads)
        TASKS_OUTSTANDING.inc(left)
        try:
            for answer in answers:
                left -= 1
                TASKS_OUTSTANDING.dec()
                yield answer
        finally:
            TASKS_OUTSTANDING.dec(left)
            if isinstance(answers, Generator):
                answers.close()


@contextmanager
def counting_workers(broker_url: str) -> Iterator[None]:
    """Ask a broker for its workers at each scrape. No other process shows a 0 to be alarmed by."""
    from feedermarket_workers.executor import BrokerError, CeleryExecutor

    def count() -> int:
        try:
            return executor.workers()
        except BrokerError:
            return 0

    with CeleryExecutor(broker_url) as executor:
        gauge = Gauge("feedermarket_live_workers", "Worker processes that runs can reach.")
        gauge.set_function(count)
        try:
            yield
        finally:
            REGISTRY.unregister(gauge)


@contextmanager
def exposed(address: str) -> Iterator[None]:
    """Serve the process's metrics over HTTP at a `host:port`, inside the block."""
    host, _, port = address.rpartition(":")
    if not (host and port.isdecimal() and int(port) < 2**16):
        raise InputError(f"the address for metrics must be host:port, not {address!r}")
    try:
        server, _thread = start_http_server(int(port), host.strip("[]"))
    except OSError as error:
        raise FeedermarketError(f"cannot serve metrics on {address}: {error.strerror}") from None
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()
