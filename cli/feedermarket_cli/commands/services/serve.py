"""`feedermarket serve`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from feedermarket.core import logs
from feedermarket.core.errors import InputError
from feedermarket_cli.flags import SERVICES
from feedermarket_cli.listening import (
    address_flags,
    clock_file_flag,
    file_setting,
    setting,
    settings_in,
    tls_flags,
)
from feedermarket_cli.supervising import log_format_flag, log_level_flag

if TYPE_CHECKING:
    from feedermarket.api.methods import ServiceName
    from feedermarket_services.settings import Settings


@click.command("serve")
@click.argument("service", type=click.Choice(SERVICES), metavar="SERVICE")
@setting(
    "--listen", "listen", metavar="HOST:PORT", help="Where to listen.  [default: its own address]"
)
@setting(
    "--database",
    "database_url",
    required=True,
    metavar="URL",
    help="SQLite or PostgreSQL, as sqlite:///bids.db. Give one with a password by its variable.",
)
@setting(
    "--broker",
    "broker_url",
    metavar="URL",
    help="The workers' Redis. Without it the clearing service computes in its own process.",
)
@address_flags
@file_setting(
    "--service-token-file", "service_token_file", "The token that the four services share."
)
@file_setting(
    "--operator-token-file", "operator_token_file", "For bids: the operator's first token."
)
@tls_flags
@setting(
    "--metrics-listen",
    "metrics_listen",
    metavar="HOST:PORT",
    help="Where to serve Prometheus metrics.  [default: nowhere]",
)
@setting(
    "--exchange",
    "exchange_folder",
    envvar="FEEDERMARKET_EXCHANGE",
    type=Path,
    metavar="DIR",
    help="For clearing: the only folder in which calendars read and write files.",
)
@clock_file_flag
@log_format_flag
@log_level_flag
@setting(
    "--grace",
    "grace_s",
    type=click.FloatRange(0, 3600),
    metavar="SECONDS",
    help="How long calls in flight get to finish on SIGTERM.  [default: 2]",
)
@setting(
    "--calls-per-second",
    "calls_per_second",
    type=click.FloatRange(0.01, 1e9),
    metavar="N",
    help="The most for each account but the operator's.  [default: 200]",
)
@setting(
    "--streams-per-account",
    "streams_per_account",
    type=click.IntRange(0),
    metavar="N",
    help="The most that each such account may keep open.  [default: 100]",
)
def command(service: "ServiceName", log_format: str, log_level: str, **flags: Any) -> None:
    """Run one service until interrupted.

    SERVICE is network, bids, clearing or prices. They may start in any order.

    A token is at least 32 random characters, such as `openssl rand -hex 32` prints. Give it in a
    file, or in FEEDERMARKET_SERVICE_TOKEN and FEEDERMARKET_OPERATOR_TOKEN. There is no default.
    """
    from feedermarket_services.serving import serve

    if flags["broker_url"] and service == "clearing":
        from feedermarket_workers.board import public_address

        public_address(flags["broker_url"])  # A mistyped URL is refused now, not by the first run.
    settings = _settings(service, **flags)
    logs.configure(service, level=log_level, as_json=log_format == "json")
    serve(service, settings)


def _settings(
    service: "ServiceName",
    database_url: str,
    service_token_file: Path | None,
    operator_token_file: Path | None,
    **flags: Any,
) -> "Settings":
    from feedermarket_services.settings import Settings

    service_token = _token(service_token_file, "FEEDERMARKET_SERVICE_TOKEN")
    if service_token is None:
        raise InputError(
            "the services need a token to share: set FEEDERMARKET_SERVICE_TOKEN, or give "
            "--service-token-file; `openssl rand -hex 32` makes one"
        )
    peers, given = settings_in(flags)
    given.setdefault("listen", peers.of(service))
    if service == "bids":
        given["operator_token"] = _token(operator_token_file, "FEEDERMARKET_OPERATOR_TOKEN")
    return Settings(database_url=database_url, peers=peers, service_token=service_token, **given)


def _token(file: Path | None, variable: str) -> str | None:
    """No flag takes a token itself, since other users can read a command line."""
    from feedermarket.api.tokens import checked_token, read_token

    if file:
        return read_token(file)
    return checked_token(text, variable) if (text := os.environ.get(variable)) else None
