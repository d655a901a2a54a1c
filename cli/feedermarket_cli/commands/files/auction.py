"""`feedermarket auction`."""

from pathlib import Path

import click

from feedermarket_cli.running import executor_flags, open_executor
from feedermarket_cli.saving import point_to_report


@click.command("auction")
@click.argument("auction_file", metavar="FILE", type=Path)
@click.option("--out", required=True, type=Path, metavar="DIR", help="Folder for the results.")
@executor_flags
def command(auction_file: Path, out: Path, workers: int | None, broker: str | None) -> None:
    """Clear an access auction from a file.

    FILE is JSON or YAML. DIR gets report.html, CSV tables, result.json and a copy of the auction.
    """
    from feedermarket.access.clearing import clear_auction
    from feedermarket.formats.markets.auctions import read_auction, write_auction
    from feedermarket.formats.markets.folders import prepare_folder
    from feedermarket.report.reporting import write_report
    from feedermarket_cli.progress import progress_bar
    from feedermarket_cli.summary import print_auction

    auction = read_auction(auction_file)
    prepare_folder(out, "auction")
    if auction.periods == 1 and broker is None:
        workers = 1  # A period is one task, so more processes would only have to start.
    with open_executor(workers, broker) as executor, progress_bar() as on_progress:
        result = clear_auction(auction, executor=executor, on_progress=on_progress)
    write_auction(out, auction, result)
    page = write_report(out, auction, result)
    print_auction(auction, result)
    point_to_report(page)
