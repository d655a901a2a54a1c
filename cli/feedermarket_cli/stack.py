"""The whole system on this machine: four services, a broker and workers, a process each."""

import fcntl
import json
import socket
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import NamedTemporaryFile
from urllib.parse import quote

from feedermarket.api.methods import SERVICES, Addresses, ServiceName
from feedermarket.api.tokens import new_token, read_token
from feedermarket.client import Client
from feedermarket.client.connection import ADDRESSES_FILE, OPERATOR_TOKEN_FILE
from feedermarket.core.errors import FeedermarketError, InputError
from feedermarket_cli.probe import is_serving
from feedermarket_workers.embedded import start_broker
from feedermarket_workers.executor import CeleryExecutor
from feedermarket_workers.launch import BROKER_VARIABLE, start_workers
from feedermarket_workers.processes import Child, ProcessGroup, python_module

_HOST = "127.0.0.1"
_SERVICE_GRACE_S = 5
_SERVICE_TOKEN_FILE, _EXCHANGE = "service.token", "exchange"
# Settings of a deployment, which a shell may hold and which do not fit four services on loopback.
_NOT_INHERITED = (
    "TLS_CERT_FILE",
    "TLS_KEY_FILE",
    "CA_FILE",
    "METRICS_LISTEN",
    "OPERATOR_TOKEN_FILE",
)


class PortError(FeedermarketError):
    """A port that was asked for cannot be had."""


@dataclass(frozen=True)
class Stack:
    """A running stack. Its processes are named "broker", "worker 1", … and as the services are."""

    addresses: Addresses
    broker_url: str
    logs: Path
    processes: ProcessGroup
    operator_token_file: Path

    @property
    def exchange(self) -> Path:
        """Where calendars read and write files."""
        return self.logs.with_name(_EXCHANGE)

    @property
    def operator_token(self) -> str:
        return read_token(self.operator_token_file)

    def client(self, token: str | None = None) -> Client:
        """A client with a token, by default the operator's."""
        return Client(self.addresses, token=token or self.operator_token)


@contextmanager
def running_stack(
    *,
    workers: int,
    data: Path | None = None,
    port: int = 0,
    database_url: str | None = None,
    flags: Sequence[str] = (),
) -> Iterator[Stack]:
    """A stack that is ready for calls inside the block, and gone after it.

    Databases, tokens and logs are kept in `data`, or nowhere if it is None. The services listen on
    loopback at `port` and the three after it, or at any free ports if it is 0. With a
    `database_url` they share that database, in place of a file each. `flags` go to each `serve`.
    """
    with ExitStack() as cleanup:
        if data:
            cleanup.enter_context(_sole_use(data))
        addresses = cleanup.enter_context(_reserved_addresses(port))
        group = cleanup.enter_context(ProcessGroup())
        folder = (data or group.scratch).absolute()
        logs = folder / "logs"
        for inner in logs, folder / _EXCHANGE:
            inner.mkdir(mode=0o700, exist_ok=True)
        for file in (OPERATOR_TOKEN_FILE, _SERVICE_TOKEN_FILE):
            _keep_token(folder / file)
        (folder / ADDRESSES_FILE).write_text(json.dumps(vars(addresses), indent=2) + "\n")
        broker_url = start_broker(group, log=logs / "broker.log")
        stack = Stack(addresses, broker_url, logs, group, folder / OPERATOR_TOKEN_FILE)
        services = {
            name: _start_service(stack, name, folder, database_url, flags) for name in SERVICES
        }
        pool = start_workers(group, stack.broker_url, workers, log=logs / "workers.log")
        for name, child in services.items():
            group.wait_until(partial(is_serving, addresses.of(name)), child)
        if pool:
            with CeleryExecutor(stack.broker_url) as executor:
                group.wait_until(lambda: executor.workers() >= workers, pool[0])
        yield stack


def _start_service(
    stack: Stack, name: ServiceName, folder: Path, database_url: str | None, flags: Sequence[str]
) -> Child:
    own_flags = [
        f"--listen={stack.addresses.of(name)}",
        f"--service-token-file={folder / _SERVICE_TOKEN_FILE}",
        *([f"--operator-token-file={stack.operator_token_file}"] if name == "bids" else []),
        *([f"--exchange={stack.exchange}"] if name == "clearing" else []),
        *(f"--{peer}={stack.addresses.of(peer)}" for peer in SERVICES),
    ]
    unset = {f"FEEDERMARKET_{variable}": "" for variable in _NOT_INHERITED}
    # Not as flags, since a URL may hold a password.
    urls = {
        "FEEDERMARKET_DATABASE_URL": database_url or f"sqlite:///{quote(str(folder / name))}.db",
        BROKER_VARIABLE: stack.broker_url,
    }
    return stack.processes.start(
        name,
        python_module("feedermarket_cli", "serve", name, *own_flags, *flags),
        env=unset | urls,
        log=stack.logs / f"{name}.log",
        grace_s=_SERVICE_GRACE_S,
    )


def _keep_token(path: Path) -> None:
    """Make a token for its owner's eyes alone, unless an earlier start did."""
    if not path.exists():
        # Private from the first, and whole or absent whenever the process is killed.
        with NamedTemporaryFile("w", dir=path.parent, delete=False) as draft:
            draft.write(f"{new_token()}\n")
        Path(draft.name).replace(path)
    path.chmod(0o600)


@contextmanager
def _sole_use(data: Path) -> Iterator[None]:
    """Make the data folder, and keep a second stack out of it."""
    try:
        data.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = (data / "lock").open("a")
    except OSError as error:
        raise InputError(f"cannot be the data folder: {error.strerror}", str(data)) from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise FeedermarketError(f"{data} is in use by another running stack") from None
        yield


@contextmanager
def _reserved_addresses(first_port: int) -> Iterator[Addresses]:
    """An address for each service, checked here lest a stranger answer its health check."""
    with ExitStack() as held:
        addresses = {}
        for offset, name in enumerate(SERVICES):
            port = first_port and first_port + offset
            claim = held.enter_context(socket.socket())
            claim.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            try:
                claim.bind((_HOST, port))
            except OSError as error:
                raise PortError(f"cannot listen on {_HOST}:{port}: {error.strerror}") from None
            addresses[str(name)] = f"{_HOST}:{claim.getsockname()[1]}"
        # Linux lets the service bind beside the claim, which keeps the port from being handed out.
        if sys.platform != "linux":
            held.close()
        yield Addresses(**addresses)
