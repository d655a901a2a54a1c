"""`feedermarket gateway`."""

from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

import click

from feedermarket.core import logs
from feedermarket_cli.listening import (
    address_flags,
    clock_file_flag,
    setting,
    settings_in,
    tls_flags,
)
from feedermarket_cli.supervising import log_format_flag, log_level_flag


@click.command("gateway")
@setting(
    "--listen", "listen", metavar="HOST:PORT", help="Where to listen.  [default: 127.0.0.1:8061]"
)
@address_flags
@tls_flags
@setting(
    "--proxy",
    "proxies",
    multiple=True,
    metavar="ADDRESS",
    help="An address or network whose X-Forwarded-For and -Proto are believed. May be repeated.",
)
@setting(
    "--requests-per-second",
    "requests_per_second",
    type=click.FloatRange(0.01, 1e9),
    metavar="N",
    help="The most from each address.  [default: 2000]",
)
@clock_file_flag
@log_format_flag
@log_level_flag
def command(clock_file: Path | None, log_format: str, log_level: str, **flags: Any) -> None:
    """Serve the web console and OpenADR until interrupted.

    The gateway has no token and no records of its own. It calls the four services with each user's
    token, and may start before them.
    """
    import resource

    from feedermarket_services import clock
    from feedermarket_services.gateway.serving import running
    from feedermarket_services.gateway.settings import GatewaySettings
    from feedermarket_services.listening import until_signalled

    services, given = settings_in(flags)
    settings = GatewaySettings(services=services, **given)
    logs.configure("gateway", level=log_level, as_json=log_format == "json")
    # Each device holds a connection, and the usual limit is 1,024 open files.
    with suppress(ValueError, OSError):
        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    with clock.following(clock_file) if clock_file else nullcontext():
        until_signalled(running(settings))
