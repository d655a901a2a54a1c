"""`feedermarket replay`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from feedermarket.core.errors import FeedermarketError
from feedermarket_cli.connecting import connected
from feedermarket_cli.output import Output, print_table
from feedermarket_cli.running import executor_flags, open_executor

if TYPE_CHECKING:
    from feedermarket.client import Client, Replay

_MOST_SHOWN = 20


@click.command("replay")
@click.argument("run_id", metavar="RUN")
@executor_flags
@connected
def command(
    client: Client, output: Output, run_id: str, workers: int | None, broker: str | None
) -> None:
    """Compute a run again from its frozen inputs, and compare.

    Nothing in the services changes. The exit status is 1 if any value differs.
    """
    from feedermarket_cli.progress import progress_bar

    frozen = client.get_frozen_run(run_id)
    client.close()  # Before a pool starts its processes.
    with open_executor(workers, broker) as executor, progress_bar() as on_progress:
        replay = frozen.replay(executor=executor, on_progress=on_progress)
    output.show({"same": replay.same, **vars(replay)}, lambda: _print(replay))
    if not replay.same:
        count = replay.difference_count
        raise FeedermarketError(
            f"the replay differs from run {run_id}; values that differ: {count}"
        )


def _print(replay: Replay) -> None:
    if replay.same:
        click.echo("The run is reproduced exactly.")
    else:
        shown = replay.differences[:_MOST_SHOWN]
        rows = ((one.where, f"{one.stored!r:.60}", f"{one.replayed!r:.60}") for one in shown)
        print_table(("Where", "Run", "Replay"), rows)
    if replay.software:
        click.echo("\nThe software's versions differ:")
        versions = ((name, *pair) for name, pair in replay.software.items())
        print_table(("Package", "Run", "Replay"), versions)
    else:
        click.echo("The software's versions are the same.")
