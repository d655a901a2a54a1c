"""`feedermarket gateway`."""

from contextlib import nullcontext, suppress
from typing import Any

import click

from feedermarket.core import logs
from feedermarket_cli.listening import (
    address_flags,
    addresses_in,
    clock_file_flag,
    setting,
    tls_flags,
)
from feedermarket_cli.supervising import log_format_flag, log_level_flag


@click.command("gateway")
@setting(
    "--listen", "LISTEN", metavar="HOST:PORT", help="Where to listen.  [default: 127.0.0.1:8061]"
)
@address_flags
@tls_flags
@setting(
    "--proxy",
    "PROXIES",
    multiple=True,
    metavar="ADDRESS",
    help="An address or network whose X-Forwarded-For and -Proto are believed. May be repeated.",
)
@setting(
    "--requests-per-second",
    "REQUESTS_PER_SECOND",
    type=click.FloatRange(0.01, 1e9),
    metavar="N",
    help="The most from each address.  [default: 2000]",
)
@clock_file_flag
@log_format_flag
@log_level_flag
def command(**flags: Any) -> None:
    """Serve the web console and OpenADR until interrupted.

    The gateway has no token and no records of its own. It calls the four services with each user's
    token, and may start before them.
    """
    import resource

    from feedermarket_services import clock
    from feedermarket_services.gateway.serving import running
    from feedermarket_services.gateway.settings import GatewaySettings
    from feedermarket_services.listening import until_signalled

    optional = {name: flags[name] for name in ("listen", "requests_per_second") if flags[name]}
    settings = GatewaySettings(
        services=addresses_in(flags),
        tls_cert_file=flags["tls_cert"],
        tls_key_file=flags["tls_key"],
        ca_file=flags["ca_file"],
        allow_insecure=flags["allow_insecure"],
        proxies=flags["proxy"],
        **optional,
    )
    logs.configure("gateway", level=flags["log_level"], as_json=flags["log_format"] == "json")
    # Each device holds a connection, and the usual limit is 1,024 open files.
    with suppress(ValueError, OSError):
        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    with clock.following(flags["clock_file"]) if flags["clock_file"] else nullcontext():
        until_signalled(running(settings))
