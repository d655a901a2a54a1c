"""The flags of the commands that listen: `serve` and `gateway`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from feedermarket.api.methods import Addresses

# Spelled out, since the library's own list would load gRPC for `--help`.
SERVICES = ("network", "bids", "clearing", "prices")


def setting(flag: str, variable: str, **details: Any) -> Callable[..., Any]:
    return click.option(flag, envvar=f"FEEDERMARKET_{variable}", show_envvar=True, **details)


def file_setting(flag: str, variable: str, meaning: str) -> Callable[..., Any]:
    return setting(flag, variable, type=Path, metavar="FILE", help=meaning)


def address_flags(callback: Callable[..., None]) -> Callable[..., None]:
    for name in reversed(SERVICES):
        where = f"Where the {name} service is.  [default: its port on loopback]"
        flag = setting(f"--{name}", f"{name.upper()}_ADDRESS", metavar="HOST:PORT", help=where)
        callback = flag(callback)
    return callback


def addresses_in(flags: dict[str, Any]) -> "Addresses":
    from feedermarket.api.methods import Addresses

    return Addresses(**{name: flags[name] for name in SERVICES if flags[name]})


def tls_flags(callback: Callable[..., None]) -> Callable[..., None]:
    insecure = "Listen, and call the services, beyond loopback without TLS."
    for flag in (
        setting("--allow-insecure", "ALLOW_INSECURE", is_flag=True, help=insecure),
        file_setting("--ca-file", "CA_FILE", "The certificates by which to trust the services."),
        file_setting("--tls-key", "TLS_KEY_FILE", "Its private key."),
        file_setting("--tls-cert", "TLS_CERT_FILE", "Its own certificate chain, in PEM form."),
    ):
        callback = flag(callback)
    return callback


clock_file_flag = file_setting(
    "--clock-file", "CLOCK_FILE", "For a rehearsal: the time is whatever this file says."
)
