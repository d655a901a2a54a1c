"""The flags of the commands that listen: `serve` and `gateway`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from feedermarket_cli.flags import SERVICES, together

if TYPE_CHECKING:
    from feedermarket.api.methods import Addresses


def setting(flag: str, name: str, **details: Any) -> Callable[..., Any]:
    """A flag for the setting of this name, whose variable has that name too unless it is given."""
    details.setdefault("envvar", f"FEEDERMARKET_{name.upper()}")
    return click.option(flag, name, show_envvar=True, **details)


def file_setting(flag: str, name: str, meaning: str) -> Callable[..., Any]:
    return setting(flag, name, type=Path, metavar="FILE", help=meaning)


def _address_flag(service: str) -> Callable[..., Any]:
    where = f"Where the {service} service is.  [default: its port on loopback]"
    return setting(f"--{service}", f"{service}_address", metavar="HOST:PORT", help=where)


address_flags = together(*map(_address_flag, SERVICES))
tls_flags = together(
    file_setting("--tls-cert", "tls_cert_file", "Its own certificate chain, in PEM form."),
    file_setting("--tls-key", "tls_key_file", "Its private key."),
    file_setting("--ca-file", "ca_file", "The certificates by which to trust the services."),
    setting(
        "--allow-insecure",
        "allow_insecure",
        is_flag=True,
        help="Listen, and call the services, beyond loopback without TLS.",
    ),
)
clock_file_flag = file_setting(
    "--clock-file", "clock_file", "For a rehearsal: the time is whatever this file says."
)


def settings_in(flags: dict[str, Any]) -> tuple["Addresses", dict[str, Any]]:
    """The services' addresses, and whichever other settings were given."""
    from feedermarket.api.methods import Addresses

    given = {name: value for name, value in flags.items() if value not in (None, "")}
    addresses = {name: own for name in SERVICES if (own := given.pop(f"{name}_address", None))}
    return Addresses(**addresses), given
