"""What the gateway needs to know about its surroundings. None of it is secret."""

from dataclasses import dataclass, field
from pathlib import Path

from feedermarket.api.methods import Addresses


@dataclass(frozen=True)
class GatewaySettings:
    # As `host:port`.
    listen: str = "127.0.0.1:8061"
    services: Addresses = field(default_factory=Addresses)
    tls_cert_file: Path | None = None
    tls_key_file: Path | None = None
    # The certificates by which the services are trusted.
    ca_file: Path | None = None
    # Whether to listen, and to call the services, beyond loopback without TLS.
    allow_insecure: bool = False
    # The addresses or networks whose `X-Forwarded-For` and `X-Forwarded-Proto` are believed.
    proxies: tuple[str, ...] = ()
    # For each client address. A whole fleet may poll from behind one.
    requests_per_second: float = 2000.0
