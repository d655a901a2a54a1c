"""Runs one service on `grpc.aio`, with health checks and reflection."""

import asyncio
import importlib
import logging
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, closing

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from feedermarket.api.methods import MAX_MESSAGE_BYTES, SERVICES, ServiceName, is_loopback
from feedermarket.api.tls import server_credentials
from feedermarket.api.tokens import is_token
from feedermarket.client import AsyncClient
from feedermarket.core.errors import FeedermarketError, InputError
from feedermarket_services import clock, metrics
from feedermarket_services.database import Database
from feedermarket_services.health import follow_database
from feedermarket_services.idempotency import keep_pruning
from feedermarket_services.listening import check_privacy, until_signalled
from feedermarket_services.routing import handlers
from feedermarket_services.rpc import Service
from feedermarket_services.settings import Settings

_log = logging.getLogger(__name__)

_OPTIONS = (
    # Two servers would otherwise share a port without a word.
    ("grpc.so_reuseport", 0),
    ("grpc.max_receive_message_length", MAX_MESSAGE_BYTES),
    ("grpc.http2.min_ping_interval_without_data_ms", 10_000),
    # A subscriber that has vanished must not keep its place for hours.
    ("grpc.keepalive_time_ms", 60_000),
    ("grpc.http2.max_pings_without_data", 0),
)
# Short, because the caller of a service that cannot reach its peer does the retrying.
_PEER_PATIENCE_S = 2.0
_A_TOKEN = "at least 32 random letters and digits, such as `openssl rand -hex 32` prints"


def serve(name: ServiceName, settings: Settings) -> None:
    """Run a service until SIGTERM or SIGINT. Call it from the main thread."""
    until_signalled(running(name, settings))


@asynccontextmanager
async def running(name: ServiceName, settings: Settings) -> AsyncIterator[Service]:
    """A service that answers calls, with its tables brought up to date, inside the block."""
    if name not in SERVICES:
        raise InputError(f"there is no service {name!r}; choose from {', '.join(SERVICES)}")
    _check_tokens(settings)
    server = grpc.aio.server(options=_OPTIONS)
    _listen(server, settings)
    async with AsyncExitStack() as cleanup:
        if settings.clock_file:
            cleanup.enter_context(clock.following(settings.clock_file))
            _log.warning("this is a rehearsal: the time is read from %s", settings.clock_file)
        if settings.metrics_listen:
            cleanup.enter_context(metrics.exposed(settings.metrics_listen))
            if name == "clearing" and settings.broker_url:
                cleanup.enter_context(metrics.counting_workers(settings.broker_url))
        peers = await cleanup.enter_async_context(_peers(settings))
        database = cleanup.enter_context(closing(Database(settings.database_url)))
        database.migrate(name)
        # By name, so that a process loads its own service alone.
        module = importlib.import_module(f"feedermarket_services.{name}.service")
        service: Service = getattr(module, SERVICES[name].name)(settings, database, peers)
        server.add_generic_rpc_handlers([handlers(SERVICES[name], service)])
        checks = await _describe(server, SERVICES[name].full_name)
        await cleanup.enter_async_context(service.background())
        for chore in (
            service.authenticator.keep_current(),
            follow_database(checks, SERVICES[name].full_name, database),
            keep_pruning(database, name),
        ):
            following = asyncio.create_task(chore)
            cleanup.push_async_callback(asyncio.wait, [following])
            cleanup.callback(following.cancel)
        await server.start()
        _log.info("the %s service is listening on %s", name, settings.listen)
        try:
            yield service
        finally:
            _log.info("the %s service is stopping", name)
            await checks.enter_graceful_shutdown()
            service.changes.close()
            await server.stop(settings.grace_s)


def _check_tokens(settings: Settings) -> None:
    if not is_token(settings.service_token):
        raise InputError(f"the services' token must be {_A_TOKEN}")
    if settings.operator_token is not None and not is_token(settings.operator_token):
        raise InputError(f"the operator's token must be {_A_TOKEN}")
    if settings.operator_token == settings.service_token:
        raise InputError("the operator's token must differ from the services' token")


def _listen(server: grpc.aio.Server, settings: Settings) -> None:
    cert_file, key_file = settings.tls_cert_file, settings.tls_key_file
    check_privacy(settings.listen, cert_file, key_file, settings.allow_insecure)
    try:
        if cert_file and key_file:
            server.add_secure_port(settings.listen, server_credentials(cert_file, key_file))
        else:
            server.add_insecure_port(settings.listen)
    except RuntimeError:
        raise FeedermarketError(f"cannot listen on {settings.listen}; is it in use?") from None


def _peers(settings: Settings) -> AsyncClient:
    on_one_machine = all(is_loopback(settings.peers.of(name)) for name in SERVICES)
    return AsyncClient(
        settings.peers,
        token=settings.service_token,
        ca_file=settings.ca_file or (settings.tls_cert_file if on_one_machine else None),
        allow_insecure=settings.allow_insecure,
        patience_s=_PEER_PATIENCE_S,
    )


async def _describe(server: grpc.aio.Server, full_name: str) -> health.aio.HealthServicer:
    checks = health.aio.HealthServicer()
    await checks.set(full_name, health_pb2.HealthCheckResponse.SERVING)
    health_pb2_grpc.add_HealthServicer_to_server(checks, server)
    names = (full_name, health.SERVICE_NAME, reflection.SERVICE_NAME)
    reflection.enable_server_reflection(names, server)
    return checks
