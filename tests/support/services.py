"""The four services as real gRPC servers on loopback, in one background event loop."""

import asyncio
import socket
import threading
from contextlib import AsyncExitStack, ExitStack, contextmanager, nullcontext
from dataclasses import replace

import grpc
import pytest

from feedermarket.access.auction import Auction
from feedermarket.api.methods import SERVICES, Addresses
from feedermarket.api.tokens import new_token
from feedermarket.client import Client
from feedermarket.core.errors import InputError
from feedermarket.dayahead.options import Options
from feedermarket.execution.tasks import run_payload
from feedermarket_services.clearing import runner
from feedermarket_services.serving import running
from feedermarket_services.settings import Settings
from tests.support.markets.small_markets import backup, flexible_load, load, market, solar


def free_addresses():
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in SERVICES]
        return Addresses(*(f"127.0.0.1:{one.getsockname()[1]}" for one in sockets))


OPERATOR_TOKEN, SERVICE_TOKEN = new_token(), new_token()


def secrets_env():
    """The variables that a service needs as a process of its own."""
    return {
        "FEEDERMARKET_OPERATOR_TOKEN": OPERATOR_TOKEN,
        "FEEDERMARKET_SERVICE_TOKEN": SERVICE_TOKEN,
    }


class _Bearer(grpc.UnaryUnaryClientInterceptor, grpc.UnaryStreamClientInterceptor):
    def __init__(self, token):
        self._metadata = [("authorization", f"Bearer {token}")]

    def intercept_unary_unary(self, proceed, details, request):
        return proceed(details._replace(metadata=self._metadata), request)

    intercept_unary_stream = intercept_unary_unary


class Services:
    """`client` is the operator's."""

    operator_token, service_token = OPERATOR_TOKEN, SERVICE_TOKEN

    def __init__(self, database_url, loop, **settings):
        self.addresses = free_addresses()
        self._settings = {"grace_s": 0.2, "operator_token": OPERATOR_TOKEN} | settings
        self._clients = []
        self.client = self.client_with(OPERATOR_TOKEN)
        self._database_url = database_url
        self._loop = loop
        self._running = {}

    def settings(self, name):
        url = self._database_url.replace("SERVICE", name)
        listen = self.addresses.of(name)
        return Settings(listen, url, self.addresses, service_token=SERVICE_TOKEN, **self._settings)

    def token_for(self, role, account=None):
        if role == "service":
            return SERVICE_TOKEN
        return self.client.issue_token(role, account or role).secret

    def client_as(self, role, account=None, **options):
        return self.client_with(self.token_for(role, account), **options)

    def client_with(self, token, **options):
        """A client that is closed with the services."""
        options = {"ca_file": self._settings.get("tls_cert_file")} | options
        self._clients.append(Client(self.addresses, token=token, **options))
        return self._clients[-1]

    def close_clients(self):
        while self._clients:
            self._clients.pop().close()

    def run(self, coroutine):
        """Await something in the services' loop."""
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(120)

    def start(self, name, **changes):
        stack = AsyncExitStack()
        self.run(stack.enter_async_context(running(name, replace(self.settings(name), **changes))))
        self._running[name] = stack

    def stop(self, *names):
        for name in names or list(self._running):
            self.run(self._running.pop(name).aclose())

    def channel(self, name, token=OPERATOR_TOKEN):
        """A bare channel, for what a client in another language would do."""
        channel = grpc.insecure_channel(self.addresses.of(name), [("grpc.enable_http_proxy", 0)])
        return grpc.intercept_channel(channel, _Bearer(token)) if token else channel


@contextmanager
def running_services(database_url, **settings):
    """All four. `SERVICE` in the URL stands for each one's name."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    services = Services(database_url, loop, **settings)
    try:
        # The others follow the bids service's record of tokens, and would wait for it.
        for name in sorted(SERVICES, key=lambda name: name != "bids"):
            services.start(name)
        yield services
    finally:
        services.close_clients()
        services.stop()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()


def sqlite_in(folder):
    return f"sqlite:///{folder}/SERVICE.db"


# Small enough to clear in a moment, and still through every step of the procedure.
QUICK = Options(seed=5, samples=20, iterations=2, replications=3, validation_samples=50)


def small_day(**fields):
    """Two hours, with every kind of resource, in an order that is not that of their ids."""
    return market(
        solar("sun-c", [1.0, 0.8], participant="sunny", bus="2"),
        load("town", [3.0, 3.5], q_ratio=0.3, bus="2"),
        solar("sun-a", 0.5, 0.1, participant="sunny"),
        backup(),
        flexible_load("pumps", 0.5, [45, 20]),
        solar("sun-b", 0.7, 0.3),
        **{
            "buses": 3,
            "periods": 2,
            "name": "small day",
            "wholesale_price": [30, -5.5],
            "forecast_correlation": [[1, 0.7, 0.1], [0.7, 1, 0.4], [0.1, 0.4, 1]],
        }
        | fields,
    )


def access_bid(participant, bus, direction, *blocks):
    steps = [{"mw": mw, "price": price} for mw, price in blocks]
    return {"participant": participant, "bus": bus, "direction": direction, "blocks": steps}


def small_auction(**fields):
    """The hours of `small_day`, on a chain whose first line carries 1 MW. Access costs 2."""
    feeder = market(buses=3, line={"max_mw": 1}).feeder
    bids = [
        access_bid("sunny", "2", "injection", (0.6, 30), (0.6, [10, 1])),
        access_bid("town", "1", "injection", (0.2, 20)),
        access_bid("town", "2", "withdrawal", (0.5, 8)),
    ]
    terms = {"start": "2026-07-01T12:00:00-04:00", "period_minutes": 60, "periods": 2}
    terms |= {"network_model": "linear", "power_factor": 1}
    terms |= {"operator_cost": {"linear": 2, "quadratic": 0}}
    return Auction.parse({**terms, "feeder": feeder, "bids": bids, **fields})


SMALL_DAY_READINGS = {"sun-a": [0.4, 0.6], "sun-b": [0.9, 0.2], "sun-c": [1.1, 0.7]}


def refused(function, *args, **kwargs):
    """What each field of a call's input is faulted for."""
    with pytest.raises(InputError) as caught:
        function(*args, **kwargs)
    return {problem.where: problem.message for problem in caught.value.problems}


@contextmanager
def held_runs(monkeypatch):
    """Make runs wait before each task until the event that this yields is set."""
    go = threading.Event()

    class HeldExecutor:
        def run(self, payloads):
            for index, payload in enumerate(payloads):
                assert go.wait(60)
                yield index, run_payload(payload)

    monkeypatch.setattr(runner, "open_executor", lambda *_: nullcontext(HeldExecutor()))
    try:
        yield go
    finally:
        go.set()
