"""`feedermarket token`."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

import click

from feedermarket.core.errors import InputError
from feedermarket_cli.connecting import connected
from feedermarket_cli.output import Columns, Output, say

if TYPE_CHECKING:
    from feedermarket.api.records import TokenRole
    from feedermarket.client import Client, Token

_COLUMNS: Columns[Token] = {
    "Id": "id",
    "Role": "role",
    "Account": "account",
    "Issued": "create_time",
    "Expires": "expire_time",
    "Revoked": "revoke_time",
}


@click.group("token")
def command() -> None:
    """Issue, list and revoke the tokens that callers present."""


@command.command("issue")
@click.argument("role", type=click.Choice(["participant", "operator", "iso", "observer"]))
@click.argument("account")
@click.option(
    "--days", type=click.IntRange(1, 3660), metavar="N", help="Days it lasts.  [default: 90]"
)
@click.option("--out", type=Path, metavar="FILE", help="New file for it, which only you can read.")
@connected
def issue(
    client: Client,
    output: Output,
    role: TokenRole,
    account: str,
    days: int | None,
    out: Path | None,
) -> None:
    """Issue a token, and print it this once.

    ACCOUNT is a participant's id, or for the other roles a name for the records.
    """
    expire_time = datetime.now(UTC) + timedelta(days=days) if days else None
    with _private_file(out) if out else nullcontext() as file:
        issued = client.issue_token(role, account, expire_time=expire_time)
        if file:
            print(issued.secret, file=file)
    if out:
        output.record(issued.token, _COLUMNS)
    else:
        say(f"This is token {issued.token.id}. It cannot be shown again.")
        output.line(issued.token.model_dump() | {"secret": issued.secret}, issued.secret)


@command.command("list")
@click.option("--account", default="", metavar="ID", help="Only this account's.")
@connected
def list_(client: Client, output: Output, account: str) -> None:
    """List tokens, without their secrets."""
    output.table(client.list_tokens(account), _COLUMNS)


@command.command("revoke")
@click.argument("token_id", metavar="ID")
@connected
def revoke(client: Client, output: Output, token_id: str) -> None:
    """Revoke a token for good."""
    output.record(client.revoke_token(token_id), _COLUMNS)


@command.command("show")
@connected
def show(client: Client, output: Output) -> None:
    """Show the role, account and expiry of your own token."""
    output.record(client.whoami(), _COLUMNS)


@contextmanager
def _private_file(path: Path) -> Iterator[TextIO]:
    """A new file, made before the token is, so that no token is issued and then lost."""
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except OSError as error:
        raise InputError(f"cannot be created: {error.strerror}", str(path)) from None
    try:
        with os.fdopen(descriptor, "w") as file:
            yield file
    except BaseException:
        path.unlink()
        raise
