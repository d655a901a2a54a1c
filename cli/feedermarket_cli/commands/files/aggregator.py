"""`feedermarket aggregator`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from feedermarket.core.errors import InputError
from feedermarket_cli.output import Numeral, Output, json_flag, money, power, print_table, say
from feedermarket_cli.saving import keep_source

if TYPE_CHECKING:
    from feedermarket.access.aggregator import Portfolio
    from feedermarket.access.auction import AccessBid
    from feedermarket.access.operating import BusOutcome


def _series(text: str) -> float | list[float]:
    try:
        figures = [float(figure) for figure in text.split(",")]
    except ValueError:
        raise ValueError("must be a number, or one for each period with commas between") from None
    return figures if len(figures) > 1 else figures[0]


_file_argument = click.argument("file", type=Path)
_participant_flag = click.option("--participant", metavar="ID", help="Only this aggregator.")


@click.group("aggregator")
def command() -> None:
    """Work out an aggregator's bids and payments.

    FILE holds a horizon and `aggregators`, or is an auction file. No network is needed.
    """


@command.command("bids")
@_file_argument
@_participant_flag
@click.option(
    "--accuracy",
    type=float,
    metavar="PRICE",
    help="How far a step's price may lie from the exact curve, per MWh.  [default: the file's]",
)
@click.option("--out", type=Path, metavar="FILE", help="Write the bids, as JSON or YAML.")
@json_flag
def bids(
    file: Path, participant: str | None, accuracy: float | None, out: Path | None, as_json: bool
) -> None:
    """Derive bid curves for access, as steps."""
    from feedermarket.access.bidding import derive_bids
    from feedermarket.formats.documents import write_document

    keep_source(out, file)
    portfolio = _read(file, participant)
    if accuracy is not None:
        portfolio = portfolio.revised(price_accuracy=accuracy)
    derived = [bid for each in portfolio.aggregators for bid in derive_bids(each, portfolio)]
    document = {"bids": [bid.model_dump(mode="json") for bid in derived]}
    if out:
        write_document(out, document)
        say(f"The bids are in {out}")
    Output(as_json).show(document, lambda: _print_bids(derived))


@command.command("benchmark")
@_file_argument
@_participant_flag
@json_flag
def benchmark(file: Path, participant: str | None, as_json: bool) -> None:
    """Show what a household gets under net metering."""
    from feedermarket.access.operating import net_metering

    portfolio = _read(file, participant)
    Output(as_json).table(
        [row for each in portfolio.aggregators for row in net_metering(each, portfolio)],
        {
            "Participant": "participant",
            "Period": "period",
            "Group": "group",
            "Consumes kW": lambda row: _fine(row.consumption_kw),
            "Bill": lambda row: _fine(row.bill),
            "Surplus": lambda row: _fine(row.surplus),
        },
    )


@command.command("operate")
@_file_argument
@_participant_flag
@click.option("--auction", type=Path, metavar="DIR", help="Take the limits from this auction.")
@click.option("--injection-mw", type=_series, metavar="SERIES", help="The limit at each bus.")
@click.option("--withdrawal-mw", type=_series, metavar="SERIES", help="The limit at each bus.")
@click.option("--price", type=_series, metavar="SERIES", help="Actual wholesale price per MWh.")
@click.option(
    "--generation-kw",
    type=_series,
    multiple=True,
    metavar="SERIES",
    help="A household's actual generation. Give it once for each group.",
)
@json_flag
def operate(
    file: Path,
    participant: str | None,
    auction: Path | None,
    price: object,
    generation_kw: Sequence[object],
    as_json: bool,
    **limits: object,
) -> None:
    """Show what each household consumes and pays.

    A SERIES is one number, or one for each period with commas between. A limit that is left out
    is 0, and a price or generation that is left out is the file's.
    """
    from feedermarket.access.operating import operate_portfolio
    from feedermarket.coupling import sold_access
    from feedermarket.formats.markets.auctions import read_auction_result
    from feedermarket.grid.sold_access import BusAccess

    limits = {name: mw for name, mw in limits.items() if mw is not None}
    if bool(auction) == bool(limits):
        raise InputError("give either --auction, or --injection-mw and --withdrawal-mw")
    portfolio = _read(file, participant).revised(wholesale_price=price, generation_kw=generation_kw)
    held: dict[str, list[BusAccess]] = {each.participant: [] for each in portfolio.aggregators}
    if auction:
        result = read_auction_result(auction)
        if absent := sorted(held.keys() - {total.participant for total in result.participants}):
            raise InputError(f"has no bidder {', '.join(absent)}", str(auction))
        held = {name: list(sold_access(result, portfolio, name).buses) for name in held}
    else:
        for each in portfolio.aggregators:
            held[each.participant] += (BusAccess.parse(p._asdict() | limits) for p in each.places)
    outcomes = operate_portfolio(portfolio, held)
    Output(as_json).show(outcomes, lambda: _print_outcomes(outcomes))


def _read(file: Path, participant: str | None) -> "Portfolio":
    from feedermarket.formats.markets.auctions import read_portfolio

    portfolio = read_portfolio(file)
    chosen = tuple(a for a in portfolio.aggregators if participant in (None, a.participant))
    if not chosen:
        names = ", ".join(dict.fromkeys(each.participant for each in portfolio.aggregators))
        raise InputError(f"has no aggregator {participant!r}; choose from {names}", str(file))
    return portfolio.model_copy(update={"aggregators": chosen})


def _print_bids(derived: "Sequence[AccessBid]") -> None:
    import numpy as np

    from feedermarket.grid.places import place_label

    def row(bid: "AccessBid") -> list[object]:
        mw, price = np.array([(block.mw, block.price) for block in bid.blocks]).swapaxes(0, 1)
        prices = money(price[mw > 0].max()), money(price[mw > 0].min())
        return [
            bid.participant,
            place_label(bid),
            bid.direction,
            len(mw),
            power(mw.sum(0).max()),
            *prices,
        ]

    header = "Participant", "Bus", "Direction", "Steps", "Most MW", "Highest price", "Lowest price"
    print_table(header, map(row, derived))


def _print_outcomes(outcomes: "Sequence[BusOutcome]") -> None:
    from feedermarket.grid.places import place_label

    header = "Consumes kW", "Pays", "Surplus", "Curtailed kW", "Shortfall kW"
    fields = "consumption_kw", "payment", "surplus", "curtailed_kw", "shortfall_kw"
    print_table(
        ("Participant", "Period", "Bus", "Group", *header),
        (
            (
                at.participant,
                at.period,
                place_label(at),
                number,
                *(_fine(getattr(one, f)) for f in fields),
            )
            for at in outcomes
            for number, one in enumerate(at.groups, 1)
        ),
    )


def _fine(figure: float) -> Numeral:
    # A household's hour is worth fractions of a cent.
    return Numeral(f"{figure:z,.4f}")
