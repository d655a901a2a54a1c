"""`feedermarket audit`."""

from pathlib import Path

import click

from feedermarket_cli.output import Output, json_flag


@click.command("audit")
@click.argument("folder", metavar="DIR", type=Path)
@click.option(
    "--metered",
    "metered_file",
    required=True,
    type=Path,
    metavar="CSV",
    help="Columns period or start, participant, bus and injection_mw (negative for a withdrawal), "
    "and perhaps phases and connection.",
)
@json_flag
def command(folder: Path, metered_file: Path, as_json: bool) -> None:
    """Check metered profiles against an auction's awards.

    DIR is the folder that `auction` wrote. Breaches are a result, so the exit status is 0.
    """
    from feedermarket.access.metering import check_profiles
    from feedermarket.core.horizon import Horizon
    from feedermarket.formats.files import faults_in
    from feedermarket.formats.markets.auctions import read_auction_result, read_profiles
    from feedermarket_cli.summary import print_breaches

    result = read_auction_result(folder)
    span = {"start": result.periods[0].start, "periods": len(result.periods)}
    horizon = Horizon.parse(result.model_dump(include=set(Horizon.model_fields) - set(span)) | span)
    profiles = read_profiles(metered_file, horizon)
    with faults_in(metered_file):
        compliance = check_profiles(result, profiles)
    Output(as_json).show(compliance, lambda: print_breaches(compliance))
