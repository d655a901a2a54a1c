"""`feedermarket statement`."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal
from typing import TYPE_CHECKING

import click

from feedermarket.core.errors import InputError
from feedermarket_cli.connecting import connected, market_argument, own_unless_named, version_flag
from feedermarket_cli.output import Numeral, Output, money, print_table
from feedermarket_cli.terminal import printable

if TYPE_CHECKING:
    from feedermarket.client import Client, Correction, Publication
    from feedermarket.core.money import Role, Statement


@click.command("statement")
@market_argument
@click.option("--participant", default="", metavar="ID", help="Whose.  [default: your own]")
@click.option(
    "--of",
    "party",
    type=click.Choice(["dso", "wholesale"]),
    help="The DSO's or the wholesale market's instead.",
)
@click.option("--expected", is_flag=True, help="The clearing's, even after settlement.")
@version_flag
@click.option("--lines", is_flag=True, help="Every line rather than sums by resource and item.")
@click.option("--changes", is_flag=True, help="What a settlement changed from the one before.")
@connected
def command(
    client: Client,
    output: Output,
    market_id: str,
    participant: str,
    party: Role | None,
    expected: bool,
    version: int | None,
    lines: bool,
    changes: bool,
) -> None:
    """Show what an account receives or pays.

    Until a settlement is published this is the expected statement. A positive amount is received.
    """
    if participant and party:
        raise InputError("--participant and --of each name an account; give one")
    if expected and (version or changes):
        raise InputError("--version and --changes are about settlements, and --expected is not")
    account = party or participant
    role: Role = party or "participant"
    if changes:
        corrections = client.get_corrections(market_id, account, role=role, version=version or 0)
        output.show(corrections, lambda: _print_corrections(corrections))
        return
    # Found first, so that the heading is that of the statement even if a correction comes between.
    found = client.get_publication(
        market_id, "clearing" if expected else "settlement" if version else None, version or 0
    )
    with own_unless_named(client, account):
        statement = client.get_statement(
            market_id, account, role=role, stage=found.stage, version=found.version
        )
    which = {"market_id": found.market_id, "stage": found.stage, "version": found.version}
    output.show(which | vars(statement), lambda: _print_statement(found, statement, lines))


def _print_statement(publication: Publication, statement: Statement, every_line: bool) -> None:
    kind = f"settlement {publication.version}"
    if publication.stage == "clearing":
        kind = "as auctioned" if publication.kind == "auction" else "expected"
    click.echo(printable(f"Statement of {statement.account} in {publication.market_id}, {kind}"))
    if every_line:
        print_table(
            ("Period", "Resource", "Item", "Quantity", "Unit", "Price", "Amount"),
            (
                (
                    *(line.period, line.resource, line.item, _exact(line.quantity), line.unit),
                    *(_exact(line.price), _exact(line.amount)),
                )
                for line in statement.lines
            ),
        )
    else:
        sums: defaultdict[tuple[str, str], Decimal] = defaultdict(Decimal)
        for line in statement.lines:
            sums[line.resource, line.item] += line.amount
        rows = ((*key, _exact(amount)) for key, amount in sums.items())
        print_table(("Resource", "Item", "Amount"), rows)
    click.echo(f"Total {'to pay' if statement.total < 0 else 'to receive'}: ", nl=False)
    click.echo(money(abs(statement.total)))
    for note in statement.notes:
        said = ": ".join(filter(None, [note.resource, note.text, money(note.amount)]))
        click.echo(printable(f"For information, {said}"))


def _print_corrections(corrections: Sequence[Correction]) -> None:
    corrections = [correction for correction in corrections if correction.lines]
    if not corrections:
        click.echo("No line was changed")
        return
    print_table(
        ("Account", "Settlement", "Before", "After", "Difference"),
        (
            (c.account, c.version, *map(money, (c.previous_total, c.total, c.difference)))
            for c in corrections
        ),
    )
    click.echo()
    print_table(
        ("Account", "Period", "Resource", "Item", "Difference"),
        (
            (c.account, line.period, line.resource, line.item, _exact(line.difference))
            for c in corrections
            for line in c.lines
        ),
    )


def _exact(number: Decimal) -> Numeral:
    return Numeral(f"{number:,f}")
