"""`feedermarket example`."""

from pathlib import Path

import click

from feedermarket.examples import AUCTIONS, EXAMPLES, RAW_FILES, copy_example


@click.command("example")
@click.argument("name", required=False)
@click.argument("folder", required=False, type=click.Path(path_type=Path))
def command(name: str | None, folder: Path | None) -> None:
    """List the examples, or copy one out.

    The example NAME is copied into FOLDER, by default ./NAME. No file is overwritten.
    """
    if name is None:
        for example, summary in (EXAMPLES | AUCTIONS | RAW_FILES).items():
            click.echo(f"{example:<12}{EXAMPLES.get(example, summary)}")
        return
    for path in copy_example(name, folder or Path(name)):
        click.echo(path)
