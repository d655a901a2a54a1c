"""The gateway as a real HTTP server on loopback, in the event loop of `running_services`."""

from contextlib import AsyncExitStack, contextmanager

import httpx

from feedermarket_services.gateway.serving import running
from feedermarket_services.gateway.settings import GatewaySettings


@contextmanager
def running_gateway(services, **settings):
    """Yields its base address."""
    settings = GatewaySettings("127.0.0.1:0", services.addresses, **settings)
    stack = AsyncExitStack()
    url = services.run(stack.enter_async_context(running(settings)))
    try:
        yield url
    finally:
        services.run(stack.aclose())


def http_client(url, **options):
    """A client that keeps cookies, and goes through no proxy."""
    return httpx.Client(base_url=url, trust_env=False, timeout=60, **options)
