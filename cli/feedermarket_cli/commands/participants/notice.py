"""`feedermarket notice`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from feedermarket_cli.connecting import connected, participant_flag
from feedermarket_cli.output import Output
from feedermarket_cli.terminal import printable

if TYPE_CHECKING:
    from feedermarket.client import Client, Notice


@click.group("notice")
def command() -> None:
    """Read what has happened, and what needs the operator."""


@command.command("list")
@click.argument("market_id", metavar="[MARKET]", default="")
@participant_flag
@click.option("--open", "only_open", is_flag=True, help="Only those that need the operator.")
@click.option(
    "--after",
    "after_id",
    type=click.IntRange(0, 2**62),
    default=0,
    metavar="N",
    help="Only later ones.",
)
@connected
def list_(client: Client, output: Output, **which: Any) -> None:
    """List the notices that you may read, oldest first."""
    notices = client.list_notices(**which)
    output.show(notices, lambda: click.echo("\n\n".join(map(_in_words, notices)) or "No notices"))


@command.command("resolve")
@click.argument("notice_id", metavar="NOTICE", type=click.IntRange(1, 2**62))
@connected
def resolve(client: Client, output: Output, notice_id: int) -> None:
    """Mark a notice as dealt with."""
    notice = client.resolve_notice(notice_id)
    output.line(notice, _in_words(notice))


def _in_words(notice: Notice) -> str:
    time = notice.create_time.isoformat(timespec="minutes")
    to = notice.participant or notice.audience
    heading = f"{notice.id}  {time}  {notice.market_id}  from {notice.created_by} to {to}"
    lines = [heading + "  OPEN" * notice.is_open, *notice.text.splitlines()]
    lines += [f"Reason: {notice.reason}"] * bool(notice.reason)
    return printable("\n  ".join(lines))
