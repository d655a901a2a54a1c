"""An auction of access and then the market day under it, through the public client alone."""

from collections import defaultdict
from collections.abc import Callable
from decimal import Decimal
from itertools import groupby
from operator import attrgetter
from pathlib import Path

import click
import numpy as np

from feedermarket.access.auction import Auction
from feedermarket.access.bidding import derive_bids
from feedermarket.client import Client
from feedermarket.core.money import Statement
from feedermarket.core.series import over
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.options import Options
from feedermarket.dayahead.period import day_periods
from feedermarket.dayahead.resources.fixed_load import FixedLoad
from feedermarket.dayahead.resources.storage import Storage
from feedermarket.dayahead.results import DayResult, Settlement
from feedermarket.dayahead.uncertainty.sampling import Draw
from feedermarket.dayahead.uncertainty.scenarios import Scenarios
from feedermarket.examples import load_auction, load_example
from feedermarket.report.labels import Units, time_labels
from feedermarket_cli.outcomes import write_outcome
from feedermarket_cli.output import Numeral, money, print_table, say
from feedermarket_cli.progress import progress_bar
from feedermarket_cli.summary import print_auction, print_day, print_settlement

_AUCTION, _MARKET = "access", "demo"
_LOAD_SHARE = 0.85
# The examples' wholesale prices are New York's.
_TERMS = {"network_model": "ac", "timezone": "America/New_York", "currency": "USD"}

# Makes a client with a token, or with the operator's if given None.
Connect = Callable[[str | None], Client]


def demo_case() -> Case:
    """`linked33` under `ac`, on a day mild enough for the feeder to export in the afternoon."""
    case = load_example("linked33")

    def milder(load: FixedLoad) -> FixedLoad:
        mw = tuple(round(_LOAD_SHARE * own, 4) for own in over(load.mw, case.periods).tolist())
        return load.model_copy(update={"mw": mw})

    resources = [milder(unit) if isinstance(unit, FixedLoad) else unit for unit in case.resources]
    return Case.parse(vars(case) | _TERMS | {"resources": resources})


def demo_auction() -> Auction:
    return Auction.parse(vars(load_auction("day33")) | _TERMS)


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
        sold = operator.get_auction(_AUCTION)
        if out:
            write_outcome(out, sold, result)
    print_auction(sold, result)
    click.echo()


def run_day(connect: Connect, case: Case, options: Options, out: Path | None) -> None:
    """Clear, publish and settle a case under the access sold, printing what each party reads."""
    battery, *_, fleet = (unit for unit in case.resources if isinstance(unit, Storage))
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
        cleared, result = operator.get_case(_MARKET), operator.get_result(_MARKET)
        if out:
            write_outcome(out, cleared, result)
        say("The operator submits meter readings and settles")
        settlement = _settle(operator, _meter_readings(case, result, fleet, options.seed))
        if out:
            write_outcome(out / "settlement", cleared, settlement)

    print_day(cleared, result)
    click.echo()
    print_settlement(cleared, settlement)
    with connect(tokens[battery.participant]) as participant:
        _print_store(participant, battery, cleared)
        _print_statement(participant.get_statement(_MARKET), Units.of(cleared))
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


def unseen_output(case: Case, seed: int) -> dict[str, list[float]]:
    """What the day brought: one more outcome of the forecasts."""
    periods = day_periods(case)
    unseen = Draw(seed=(seed, *b"metered"), size=1)  # No sample of the clearing has this seed.
    output_mw = np.vstack([period.distribution.sample(unseen) for period in periods])
    return dict(zip((unit.id for unit in periods[0].uncertain), output_mw.T.tolist(), strict=True))


def _meter_readings(case: Case, result: DayResult, fleet: Storage, seed: int) -> Scenarios:
    """With a fleet that misses a charge."""
    readings = unseen_output(case, seed)
    net_mw = readings[fleet.id] = [fleet.sold_mw(p.awards[fleet.id]) for p in result.periods]
    missed = int(np.argmin(net_mw))
    net_mw[missed] = 0.0
    say(f"The meter of {fleet.id} shows that it did not charge in period {missed + 1}")
    return Scenarios.single(readings, case.periods)


def _print_store(owner: Client, store: Storage, case: Case) -> None:
    click.echo(f"\nAwards of {store.id}, which only {store.participant} and the operator can read")
    units, periods = Units.of(case), owner.get_awards(_MARKET)
    hours = time_labels([period.start for period in periods], case.timezone)
    rows = (
        (
            hour,
            money(prices.dlmp[store.bus]),
            Numeral(units.figure(store.sold_mw(award))),
            Numeral(units.figure(award.stored_mwh or 0.0)),
            money(award.stored_energy_value or 0.0),
        )
        for hour, period, prices in zip(hours, periods, owner.get_prices(_MARKET), strict=True)
        for award in [period.awards[store.id]]
    )
    amounts = f"Net output {units.power_unit}", f"Stored {units.energy_unit}"
    print_table(("Hour", "DLMP", *amounts, "Value per MWh"), rows)


def _print_statement(statement: Statement, units: Units) -> None:
    amounts: defaultdict[str, Decimal] = defaultdict(Decimal)
    for line in statement.lines:
        amounts[line.item] += line.amount
    size = f"{len(statement.lines)} lines, by item{units.in_currency}"
    click.echo(f"\nStatement of {statement.account}: {size}")
    for item, amount in [*amounts.items(), ("total received", statement.total)]:
        click.echo(f"{item:<28}{amount:>z12,.2f}")
