"""An auction of access and then the market day under it, through the public client alone."""

from collections import defaultdict
from collections.abc import Callable
from decimal import Decimal
from itertools import groupby
from operator import attrgetter
from pathlib import Path

import click

from feedermarket.access.auction import Auction
from feedermarket.access.bidding import derive_bids
from feedermarket.client import Client
from feedermarket.core.money import Statement
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.options import Options
from feedermarket.dayahead.period import day_periods
from feedermarket.dayahead.results import Settlement
from feedermarket.dayahead.uncertainty.sampling import Draw
from feedermarket.dayahead.uncertainty.scenarios import Scenarios
from feedermarket.formats.markets.auctions import write_auction
from feedermarket.formats.markets.day_results import write_day, write_settlement
from feedermarket.report.reporting import write_report
from feedermarket_cli.output import say
from feedermarket_cli.progress import progress_bar
from feedermarket_cli.summary import print_auction, print_day, print_settlement

_AUCTION, _MARKET = "access", "demo"

# Makes a client with a token, or with the operator's if given None.
Connect = Callable[[str | None], Client]


def run_auction(connect: Connect, auction: Auction, out: Path | None) -> None:
    """Sell access to the auction's aggregators, and print the outcome."""
    with connect(None) as operator:
        say(f"The operator auctions access to a feeder of {len(auction.feeder.buses)} buses")
        operator.load_auction(_AUCTION, auction, feeder_id="feeder", with_bids=False)
        say(f"{len(auction.aggregators)} aggregators derive their bids and submit them")
        for aggregator in auction.aggregators:
            with connect(operator.issue_token("participant", aggregator.participant).secret) as own:
                own.submit_bids(_AUCTION, derive_bids(aggregator, auction))
        _clear(operator, _AUCTION)
        result = operator.get_auction_result(_AUCTION)
        if out:
            write_auction(out, sold := operator.get_auction(_AUCTION), result)
            write_report(out, sold, result)
    print_auction(result)
    click.echo()


def run_day(connect: Connect, case: Case, options: Options, out: Path | None) -> None:
    """Clear, publish and settle a case under the access sold, printing what each party reads."""
    with connect(None) as operator:
        say("The operator opens the day-ahead market, with headroom for the access sold")
        operator.load_case(_MARKET, case, with_bids=False, auction_id=_AUCTION)
        tokens = {
            owner: operator.issue_token("participant", owner).secret
            for owner in {resource.participant for resource in case.resources}
        }
        say(f"{len(tokens)} participants use their tokens to bid {len(case.resources)} resources")
        # In the case's order, which the book keeps, so that the result is that of `clear`.
        for owner, resources in groupby(case.resources, attrgetter("participant")):
            with connect(tokens[owner]) as participant:
                participant.submit_bids(_MARKET, resources)
        _clear(operator, _MARKET, options)
        result = operator.get_result(_MARKET)
        if out:
            write_day(out, cleared := operator.get_case(_MARKET), result)
            write_report(out, cleared, result)
        say("The operator submits meter readings and settles")
        settlement = _settle(operator, _meter_readings(case, options.seed))
        if out:
            write_settlement(out / "settlement", settlement)
            write_report(out / "settlement", cleared, settlement)

    print_day(result)
    click.echo()
    print_settlement(settlement)
    with connect(tokens[case.renewables[0].participant]) as participant:
        _print_statement(participant.get_statement(_MARKET))
    click.echo(
        "\nThe participants, households, bids, line limits and meter readings are synthetic."
    )


def _clear(operator: Client, market_id: str, options: Options | None = None) -> None:
    say("The operator closes the gate, clears and publishes")
    operator.close_gate(market_id)
    with progress_bar() as on_progress:
        run = operator.clear(market_id, options, on_progress=on_progress)
    operator.publish(run.id)


def _settle(operator: Client, metered: Scenarios) -> Settlement:
    operator.submit_meter_readings(_MARKET, metered)
    with progress_bar() as on_progress:
        run = operator.settle(_MARKET, on_progress=on_progress)
    operator.publish(run.id)
    return operator.get_settlement(_MARKET)


def _meter_readings(case: Case, seed: int) -> Scenarios:
    """One more outcome of the forecast, standing in for what the day brought."""
    periods = day_periods(case)
    unseen = Draw(seed=(seed, *b"metered"), size=1)  # No sample of the clearing has this seed.
    return Scenarios(
        sites=tuple(site.id for site in periods[0].uncertain),
        output_mw=tuple(period.distribution.sample(unseen) for period in periods),
    )


def _print_statement(statement: Statement) -> None:
    amounts: defaultdict[str, Decimal] = defaultdict(Decimal)
    for line in statement.lines:
        amounts[line.item] += line.amount
    click.echo(f"\nStatement of {statement.account}: {len(statement.lines)} lines, by item")
    for item, amount in [*amounts.items(), ("total received", statement.total)]:
        click.echo(f"{item:<28}{amount:>z12,.2f}")
