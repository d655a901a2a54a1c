"""What a service needs to know about its surroundings."""

from dataclasses import dataclass, field
from pathlib import Path

from feedermarket.api.methods import Addresses


@dataclass(frozen=True)
class Settings:
    """One service's settings. Tokens, and URLs that may hold passwords, are never shown."""

    # As `host:port`.
    listen: str
    # A SQLAlchemy URL of SQLite or PostgreSQL. Services may share a database but share no table.
    database_url: str = field(repr=False)
    peers: Addresses = field(default_factory=Addresses)
    # For the clearing service, which computes in its own process if there is none.
    broker_url: str | None = field(default=None, repr=False)
    # What the four services show one another.
    service_token: str = field(repr=False, kw_only=True)
    # For the bids service, which records it as the operator's first token.
    operator_token: str | None = field(default=None, repr=False)
    tls_cert_file: Path | None = None
    tls_key_file: Path | None = None
    # The certificates by which peers are trusted.
    ca_file: Path | None = None
    # Whether to listen, and to call peers, beyond loopback without TLS.
    allow_insecure: bool = False
    # As `host:port`; no metrics are served if None.
    metrics_listen: str | None = None
    # For the clearing service: the only folder in which calendars read and write files.
    exchange_folder: Path | None = None
    # For a rehearsal: a file that holds the time, in place of the machine's clock.
    clock_file: Path | None = None
    # For each account but the operator's.
    calls_per_second: float = 200.0
    streams_per_account: int = 100
    # How long calls in flight may take to finish when the service stops.
    grace_s: float = 2.0
