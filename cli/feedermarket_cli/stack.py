"""The whole system on this machine: the services, a broker, workers and the gateway."""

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
from feedermarket.formats.files import write_files
from feedermarket_cli.probe import is_gateway_serving, is_serving
from feedermarket_services.gateway.settings import GatewaySettings
from feedermarket_workers.embedded import start_broker
from feedermarket_workers.executor import CeleryExecutor
from feedermarket_workers.launch import BROKER_VARIABLE, start_workers
from feedermarket_workers.processes import Child, ProcessGroup, python_module

_HOST = "127.0.0.1"
_SERVICE_GRACE_S = 5
_SERVICE_TOKEN_FILE, _EXCHANGE = "service.token", "exchange"
_GATEWAY_FILE = "gateway.url"
# Settings of a deployment, which a shell may hold and which do not fit four services on loopback.
_NOT_INHERITED = (
    "TLS_CERT_FILE",
    "TLS_KEY_FILE",
    "CA_FILE",
    "METRICS_LISTEN",
    "OPERATOR_TOKEN_FILE",
    "PROXIES",
)
_UNSET = {f"FEEDERMARKET_{variable}": "" for variable in _NOT_INHERITED}
# The gateway's own, or else any that is free.
USUAL_GATEWAY_PORTS = (int(GatewaySettings.listen.rpartition(":")[2]), 0)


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
    # None if it was not asked for.
    gateway_url: str | None = None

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
    gateway_ports: Sequence[int] = (),
) -> Iterator[Stack]:
    """A stack that is ready for calls inside the block, and gone after it.

    Databases, tokens and logs are kept in `data`, or nowhere if it is None. The services listen on
    loopback at `port` and the three after it, or at any free ports if it is 0. With a
    `database_url` they share that database, in place of a file each. `flags` go to each `serve`.
    With `gateway_ports` the gateway listens on the first of them that is free; 0 is any.
    """
    with ExitStack() as cleanup:
        if data:
            cleanup.enter_context(_sole_use(data))
        addresses = Addresses(
            *(_reserve(cleanup, [port and port + n]) for n in range(len(SERVICES)))
        )
        gateway = _reserve(cleanup, gateway_ports) if gateway_ports else None
        group = cleanup.enter_context(ProcessGroup())
        folder = (data or group.scratch).absolute()
        logs = folder / "logs"
        # Whoever waits for this file must not find that of an earlier start.
        (folder / _GATEWAY_FILE).unlink(missing_ok=True)
        for inner in logs, folder / _EXCHANGE:
            inner.mkdir(mode=0o700, exist_ok=True)
        for file in (OPERATOR_TOKEN_FILE, _SERVICE_TOKEN_FILE):
            keep_token(folder / file, new_token())
        (folder / ADDRESSES_FILE).write_text(json.dumps(vars(addresses), indent=2) + "\n")
        broker_url = start_broker(group, log=logs / "broker.log")
        url = gateway and f"http://{gateway}"
        stack = Stack(addresses, broker_url, logs, group, folder / OPERATOR_TOKEN_FILE, url)
        services = {
            name: _start_service(stack, name, folder, database_url, flags) for name in SERVICES
        }
        pool = start_workers(group, stack.broker_url, workers, log=logs / "workers.log")
        if gateway:
            group.wait_until(partial(is_gateway_serving, gateway), _start_gateway(stack, gateway))
        for name, child in services.items():
            group.wait_until(partial(is_serving, addresses.of(name)), child)
        if pool:
            with CeleryExecutor(stack.broker_url) as executor:
                group.wait_until(lambda: executor.workers() >= workers, pool[0])
        if url:
            write_files(folder, {_GATEWAY_FILE: f"{url}\n".encode()})
        yield stack


def _start_service(
    stack: Stack, name: ServiceName, folder: Path, database_url: str | None, flags: Sequence[str]
) -> Child:
    own_flags = [
        f"--listen={stack.addresses.of(name)}",
        f"--service-token-file={folder / _SERVICE_TOKEN_FILE}",
        *([f"--operator-token-file={stack.operator_token_file}"] if name == "bids" else []),
        *([f"--exchange={stack.exchange}"] if name == "clearing" else []),
        *_address_flags(stack),
    ]
    # Not as flags, since a URL may hold a password.
    urls = {
        "FEEDERMARKET_DATABASE_URL": database_url or f"sqlite:///{quote(str(folder / name))}.db",
        BROKER_VARIABLE: stack.broker_url,
    }
    return stack.processes.start(
        name,
        python_module("feedermarket_cli", "serve", name, *own_flags, *flags),
        env=_UNSET | urls,
        log=stack.logs / f"{name}.log",
        grace_s=_SERVICE_GRACE_S,
    )


def _start_gateway(stack: Stack, address: str) -> Child:
    command = "gateway", f"--listen={address}", *_address_flags(stack)
    return stack.processes.start(
        "gateway",
        python_module("feedermarket_cli", *command),
        env=_UNSET,
        log=stack.logs / "gateway.log",
        grace_s=_SERVICE_GRACE_S,
    )


def _address_flags(stack: Stack) -> list[str]:
    return [f"--{name}={stack.addresses.of(name)}" for name in SERVICES]


def keep_token(path: Path, token: str) -> None:
    """Write a token for its owner's eyes alone, unless an earlier start wrote one."""
    if not path.exists():
        # Private from the first, and whole or absent whenever the process is killed.
        with NamedTemporaryFile("w", dir=path.parent, delete=False) as draft:
            draft.write(f"{token}\n")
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


def _reserve(held: ExitStack, ports: Sequence[int]) -> str:
    """The first free one as an address, checked here lest a stranger answer its health check."""
    port, *others = ports
    claim = held.enter_context(socket.socket())
    claim.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        claim.bind((_HOST, port))
        if port and sys.platform == "linux":
            # Another stack that is starting could bind beside the claim too, but not to this name.
            held.enter_context(socket.socket(socket.AF_UNIX)).bind(f"\0feedermarket-port-{port}")
    except OSError as error:
        if others:
            return _reserve(held, others)
        raise PortError(f"cannot listen on {_HOST}:{port}: {error.strerror}") from None
    address = f"{_HOST}:{claim.getsockname()[1]}"
    # Linux lets the process bind beside the claim, which keeps the port from being handed out.
    if sys.platform != "linux":
        claim.close()
    return address
