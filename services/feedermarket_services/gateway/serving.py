"""Runs the gateway on uvicorn."""

import asyncio
import logging
import socket
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager

import uvicorn

from feedermarket.api.tls import server_credentials
from feedermarket.client import AsyncClient
from feedermarket.core.errors import FeedermarketError
from feedermarket_services.gateway.app import application
from feedermarket_services.gateway.backend import Backend
from feedermarket_services.gateway.guards import Guards
from feedermarket_services.gateway.settings import GatewaySettings
from feedermarket_services.listening import check_privacy

_log = logging.getLogger(__name__)

# Short, because a person is waiting, and a device polls again.
_PATIENCE_S = 3.0
_GRACE_S = 2
_BACKLOG = 4096


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # Whoever runs the block decides when it ends.


@asynccontextmanager
async def running(settings: GatewaySettings) -> AsyncIterator[str]:
    """A gateway that answers inside the block, at the base address that this yields."""
    cert_file, key_file = settings.tls_cert_file, settings.tls_key_file
    check_privacy(settings.listen, cert_file, key_file, settings.allow_insecure)
    if cert_file and key_file:
        server_credentials(cert_file, key_file)  # For its plain words on a bad file.
    async with AsyncClient(
        settings.services,
        ca_file=settings.ca_file,
        allow_insecure=settings.allow_insecure,
        patience_s=_PATIENCE_S,
    ) as anonymous:
        config = uvicorn.Config(
            Guards(application(Backend(anonymous)), settings.requests_per_second),
            ssl_certfile=cert_file,
            ssl_keyfile=key_file,
            proxy_headers=bool(settings.proxies),
            forwarded_allow_ips=list(settings.proxies),
            # A careless client may put its token in a URL, so none is logged.
            access_log=False,
            log_config=None,
            lifespan="off",
            ws="none",
            server_header=False,
            backlog=_BACKLOG,
            timeout_graceful_shutdown=_GRACE_S,
        )
        server = _Server(config)
        with _listener(settings.listen) as listener:
            host, port = settings.listen.rpartition(":")[0], listener.getsockname()[1]
            url = f"{'https' if cert_file else 'http'}://{host}:{port}"
            serving = asyncio.create_task(server.serve([listener]))
            _log.info("the gateway is listening on %s", url)
            try:
                yield url
            finally:
                server.should_exit = True
                await serving


def _listener(address: str) -> socket.socket:
    host, _, port = address.rpartition(":")
    family = socket.AF_INET6 if host.startswith("[") else socket.AF_INET
    try:
        return socket.create_server((host.strip("[]"), int(port)), family=family, backlog=_BACKLOG)
    except (OSError, ValueError, OverflowError):
        raise FeedermarketError(f"cannot listen on {address}; is it in use?") from None
