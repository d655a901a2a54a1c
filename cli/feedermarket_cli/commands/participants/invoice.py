"""`feedermarket invoice`."""

from __future__ import annotations

from datetime import date
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from feedermarket.core.errors import InputError
from feedermarket_cli.connecting import connected, key_flag, participant_flag
from feedermarket_cli.flags import together
from feedermarket_cli.output import Columns, Output, money, print_table, say
from feedermarket_cli.terminal import printable

if TYPE_CHECKING:
    from feedermarket.client import Client, Invoice


_day_flag = partial(click.option, type=date.fromisoformat, required=True, metavar="DAY")
_span_flags = together(
    _day_flag("--from", "first_day", help="The first day of delivery."),
    _day_flag("--to", "last_day", help="The last."),
    click.option(
        "--feeder", "feeder_id", default="", metavar="ID", help="Only this feeder's markets."
    ),
)
_out_flag = click.option(
    "--out", type=Path, metavar="DIR", help="Also write each as CSV and as a page to print."
)


@click.group("invoice")
def command() -> None:
    """See what is owed for a span of days, or bill it."""


@command.command("draft")
@_span_flags
@participant_flag
@_out_flag
@connected
def draft(client: Client, output: Output, participant: str, out: Path | None, **span: Any) -> None:
    """Show the invoices for any span of days as they would be now. Nothing is recorded."""
    _show(output, client.draft_invoices(account=participant, **span), out)


@command.command("issue")
@_span_flags
@_out_flag
@key_flag
@connected
def issue(client: Client, output: Output, out: Path | None, **span: Any) -> None:
    """As the operator, bill every account for a span of days. This cannot be undone.

    No day is billed twice. What has changed in the days billed before is carried forward.
    """
    from feedermarket.formats.files import ensure_writable

    if out:
        ensure_writable(out)
    _show(output, client.issue_invoices(**span), out)


@command.command("list")
@participant_flag
@connected
def list_(client: Client, output: Output, participant: str) -> None:
    """List the invoices issued, oldest first."""
    columns: Columns[Invoice] = {
        "Invoice": "number",
        "Account": "account",
        "From": "first_day",
        "To": "last_day",
        "Receives": lambda invoice: money(invoice.total),
        "Currency": "currency",
    }
    output.table(client.list_invoices(participant), columns)


@command.command("show")
@click.argument("number", type=int)
@_out_flag
@connected
def show(client: Client, output: Output, number: int, out: Path | None) -> None:
    """Show an invoice that has been issued."""
    if not (found := [own for own in client.list_invoices() if own.number == number]):
        raise InputError(f"you have no invoice {number}")
    _show(output, found, out)


def _show(output: Output, invoices: list[Invoice], out: Path | None) -> None:
    from feedermarket.formats.files import write_files
    from feedermarket.report import invoice as layout

    def for_people() -> None:
        for index, invoice in enumerate(invoices):
            click.echo("\n" * bool(index) + printable(layout.title_of(invoice)))
            rows = [(*row[:-3], *map(money, row[-3:])) for row in layout.rows_of(invoice)]
            print_table(layout.HEADINGS, rows)
            click.echo(
                printable("\n".join([layout.balance_of(invoice), *layout.remarks_of(invoice)]))
            )
        if not invoices:
            click.echo("Nothing to bill")

    if out and invoices:
        write_files(out, layout.files_of(invoices))
        say(f"Wrote a CSV file and a page for each to {out}")
    output.show(invoices, for_people)
