"""The flags that every command which calls the services shares, and the client they lead to."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from feedermarket.core.errors import InputError
from feedermarket_cli.flags import SERVICES, flag_of, together
from feedermarket_cli.output import Output, json_flag

if TYPE_CHECKING:
    from feedermarket.client import Client

# Each name is an argument of `Connection.find`, which also reads the environment. There is no flag
# for the token itself, because any user of a machine can read a process's arguments.
_FLAGS: dict[str, dict[str, Any]] = {
    "token_file": {"type": Path, "metavar": "FILE", "help": "File that holds your token."},
    "data": {"type": Path, "metavar": "DIR", "help": "Data folder of a running `up`."},
    **{
        name: {"metavar": "HOST:PORT", "help": f"Address of the {name} service."}
        for name in SERVICES
    },
    "ca_file": {"type": Path, "metavar": "FILE", "help": "Authority of the TLS certificates."},
    "allow_insecure": {"is_flag": True, "help": "Call beyond loopback without TLS."},
}
# For a command that does not always call the services. Others are `connected`.
connection_flags = together(*(click.option(flag_of(name), **own) for name, own in _FLAGS.items()))

market_argument = click.argument("market_id", metavar="MARKET")
key_flag = click.option(
    "--key", metavar="KEY", help="Idempotency key, which makes repeating the command harmless."
)
reason_flag = click.option(
    "--reason", required=True, metavar="TEXT", help="Why. Those affected are shown it."
)
feeder_argument = click.argument("feeder_id", metavar="FEEDER")
participant_flag = click.option(
    "--participant", default="", metavar="ID", help="Only this participant's."
)
version_flag = click.option(
    "--version",
    type=click.IntRange(1, 10**9),
    metavar="N",
    help="Which one.  [default: the latest]",
)


def time_with_offset(text: str) -> datetime:
    time = datetime.fromisoformat(text)
    if time.tzinfo is None:
        raise ValueError("needs an offset, as in 2026-07-18T10:30-04:00")
    return time


def time_flag(*names: str, help: str, required: bool = False) -> Callable[..., Any]:
    return click.option(*names, type=time_with_offset, metavar="TIME", required=required, help=help)


def connected(callback: Callable[..., None]) -> Callable[..., None]:
    """Add `--json` and the connection's flags, and pass a `Client` and an `Output` first."""

    @wraps(callback)
    def run(as_json: bool, **values: Any) -> None:
        from feedermarket.client import Connection

        connection = Connection.find(**{name: values.pop(name) for name in _FLAGS})
        with connection.client() as client:
            callback(client, Output(as_json), **values)

    return json_flag(connection_flags(run))


@contextmanager
def own_unless_named(client: "Client", account: str) -> Iterator[None]:
    """Around a call that defaults to the caller's own account, which an operator lacks."""
    from feedermarket.client import NotFoundError

    try:
        yield
    except NotFoundError:
        # Asked only now, so that reading a publication needs no other service.
        if not account and client.whoami().role == "operator":
            raise InputError("an operator has no account; name one with --participant") from None
        raise


def say_currency(client: "Client", output: Output, market_id: str) -> None:
    """After a table of money."""
    if not output.as_json and (currency := client.get_publication(market_id).currency):
        click.echo(f"\nMoney is in {currency}.")
