"""`feedermarket market`."""

from __future__ import annotations

from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from feedermarket.core.errors import InputError
from feedermarket_cli.connecting import (
    connected,
    key_flag,
    market_argument,
    reason_flag,
    time_flag,
    time_with_offset,
)
from feedermarket_cli.output import Columns, Output
from feedermarket_cli.price_flags import price_flags

if TYPE_CHECKING:
    from feedermarket.client import Client, Market, MarketTerms
    from feedermarket.coupling import Cover
    from feedermarket.formats.iso import PriceOptions

# These hold for every kind of market.
_COLUMNS: Columns[Market] = {
    "Market": lambda market: market.terms.id,
    "Kind": lambda market: market.terms.kind,
    "State": "state",
    "Feeder": lambda market: market.terms.feeder_id,
    "Start": lambda market: market.terms.horizon.start,
    "Periods": lambda market: market.terms.horizon.periods,
    "Gate closes": lambda market: market.terms.gate_close_time,
}
_OPTIONAL_TERMS = {
    "Network model": "network_model",
    "Voltage limits": "voltage_limits",
    "Export limit MW": "export_limit_mw",
    "Export price": "export_price",
    "Balancing purchase": "balancing_purchase",
    "Balancing sale": "balancing_sale",
    "Load correlation": "load_correlation",
    "Deviation penalty": "deviation_penalty",
}


def _term(market: Market, key: str) -> str | None:
    """A term of the market's own kind, unless it has the default."""
    given = market.terms.horizon.model_dump(include={key}, exclude_defaults=True)
    return _in_brief(given[key]) if given else None


def _in_brief(term: dict[str, Any] | tuple[float, ...] | float | str) -> str:
    if isinstance(term, str):
        return term
    if isinstance(term, dict):
        return ", ".join(f"{name} {_in_brief(figure)}" for name, figure in term.items())
    figures = term if isinstance(term, tuple) else (term,)
    return " to ".join(f"{figure:g}" for figure in sorted({min(figures), max(figures)}))


_DETAILS: Columns[Market] = {
    **_COLUMNS,
    "Period minutes": lambda market: market.terms.horizon.period_minutes,
    "Price floor": lambda market: market.terms.price_floor,
    "Price cap": lambda market: market.terms.price_cap,
    **{name: partial(_term, key=key) for name, key in _OPTIONAL_TERMS.items()},
    "Feeder version": lambda market: market.terms.feeder_version,
    "Wholesale prices set": lambda market: (
        market.terms.day_ahead and market.wholesale_price is not None
    ),
    "Access from": lambda market: market.terms.auction_id,
    "Published clearing": "clearing_run_id",
    "Last resort": "last_resort",
    "Cancelled because": "cancel_reason",
    "Superseded by": "superseded_by",
    "Warnings": lambda market: "; ".join(market.warnings),
}


def _time_to_come(text: str) -> datetime:
    if (time := time_with_offset(text)) <= datetime.now(UTC):
        raise ValueError("has passed, so the market could take no bid")
    return time


@click.group("market")
def command() -> None:
    """List markets, or open, supply, close and amend one."""


@command.command("open")
@market_argument
@click.option("--terms", "terms_file", type=Path, metavar="FILE", help="Its horizon and rules.")
@click.option(
    "--utility-range",
    "range_file",
    type=Path,
    metavar="CASE",
    help="With an auction's --terms: leave room for this day-ahead case.",
)
@click.option(
    "--cover",
    type=click.Choice(["all", "firm"]),
    help="How much of that case; firm leaves out flexible loads and shedding.  [default: all]",
)
@click.option("--case", "case_file", type=Path, metavar="FILE", help="A whole case or auction.")
@click.option(
    "--feeder", "feeder_id", metavar="ID", help="Id for the case's feeder.  [default: MARKET]"
)
@click.option("--no-bids", is_flag=True, help="Leave the case's bids to their owners.")
@click.option(
    "--auction", "auction_id", metavar="MARKET", help="Keep headroom for the access sold there."
)
@click.option(
    "--gate-close-time", type=_time_to_come, metavar="TIME", help="When bidding ends, with offset."
)
@click.option("--price-floor", type=float, metavar="PRICE", help="The lowest price bid or paid.")
@click.option("--price-cap", type=float, metavar="PRICE", help="The highest price bid or paid.")
@click.option(
    "--supersedes", metavar="MARKET", help="With --terms: cancel that, and take its bids."
)
@click.option("--reason", default="", metavar="TEXT", help="Why it supersedes another.")
@connected
def open_(
    client: Client,
    output: Output,
    market_id: str,
    terms_file: Path | None,
    range_file: Path | None,
    cover: Cover | None,
    case_file: Path | None,
    feeder_id: str | None,
    no_bids: bool,
    reason: str,
    **rules: Any,
) -> None:
    """Open a day-ahead market or an auction for bids.

    With --case it also gets the file's feeder, participants, resources, bids, forecast and
    wholesale prices. A flag overrides the same term in --terms.
    """
    from feedermarket.formats.markets.submissions import read_terms

    rules = {name: value for name, value in rules.items() if value is not None}
    if cover and not range_file:
        raise InputError("--cover goes with --utility-range")
    if case_file and not (terms_file or range_file or "supersedes" in rules):
        market = _load(client, market_id, case_file, feeder_id, not no_bids, rules)
    elif terms_file and not (case_file or feeder_id or no_bids):
        terms = read_terms(terms_file, market_id)
        terms = terms.parse(vars(terms) | rules)
        if range_file:
            terms = _with_utility_range(client, terms, range_file, cover or "all")
        market = client.open_market(terms, reason=reason)
    else:
        raise InputError(
            "give either --terms or --case; --feeder and --no-bids go with --case, "
            "and --utility-range and --supersedes with --terms"
        )
    output.record(market, _DETAILS)


def _load(
    client: Client,
    market_id: str,
    file: Path,
    feeder_id: str | None,
    with_bids: bool,
    rules: dict[str, Any],
) -> Market:
    from feedermarket.dayahead.case import Case
    from feedermarket.formats.markets.submissions import read_market

    whole = read_market(file)
    if isinstance(whole, Case):
        return client.load_case(market_id, whole, feeder_id=feeder_id, with_bids=with_bids, **rules)
    if "auction_id" in rules:
        raise InputError("is an auction, and --auction is for a day-ahead market", str(file))
    return client.load_auction(market_id, whole, feeder_id=feeder_id, with_bids=with_bids, **rules)


def _with_utility_range(
    client: Client, terms: MarketTerms, file: Path, cover: Cover
) -> MarketTerms:
    from feedermarket.core.schema import peek
    from feedermarket.formats.markets.cases import read_case
    from feedermarket.formats.markets.references import check_same_feeder

    if not terms.auction or peek(terms.auction, "utility_range"):
        raise InputError("--utility-range is for an auction whose terms have no utility_range")
    case = read_case(file)
    stored = client.get_feeder(terms.feeder_id, terms.feeder_version)
    check_same_feeder(terms.limited(stored), case.feeder, str(file))
    return terms.model_copy(update={"auction": terms.auction.around(case, cover)})


@command.command("list")
@click.option("--feeder", "feeder_id", default="", metavar="ID", help="Only this feeder's.")
@connected
def list_(client: Client, output: Output, feeder_id: str) -> None:
    """List the markets, oldest first."""
    output.table(client.list_markets(feeder_id), _COLUMNS)


@command.command("show")
@market_argument
@connected
def show(client: Client, output: Output, market_id: str) -> None:
    """Show a market's terms and how far it has come."""
    output.record(client.get_market(market_id), _DETAILS)


@command.command("wholesale")
@market_argument
@click.argument("file", type=Path)
@price_flags
@key_flag
@connected
def wholesale(
    client: Client,
    output: Output,
    market_id: str,
    file: Path,
    location: str | None,
    reading: PriceOptions,
    key: str | None,
) -> None:
    """Set the prices at the substation.

    FILE is one that `iso import` reads or writes, or a table with the columns period and price.
    """
    from feedermarket.formats.iso.market import read_wholesale_prices

    horizon = client.get_market(market_id).terms.horizon
    prices, currency = read_wholesale_prices(file, horizon, location, reading)
    client.set_wholesale_prices(market_id, prices, key=key)
    span = f"from {min(prices):g} to {max(prices):g} {currency}".strip()
    output.line(
        {"market_id": market_id, "wholesale_price": prices, "currency": currency},
        f"Set the wholesale prices of {market_id}, {span} per MWh",
    )


@command.command("forecast")
@market_argument
@click.argument("file", type=Path)
@key_flag
@connected
def forecast(client: Client, output: Output, market_id: str, file: Path, key: str | None) -> None:
    """Set the operator's forecast of the renewables, and of loads' uncertainty.

    FILE is a table, or JSON or YAML such as `feedermarket forecast` writes, and replaces the whole
    of an earlier forecast.
    """
    from feedermarket.formats.markets.submissions import read_forecast

    terms = client.get_market(market_id).terms
    version = client.put_forecast(market_id, read_forecast(file, terms.horizon), key=key)
    output.line(
        {"market_id": market_id, "version": version},
        f"Stored version {version} of the forecast for {market_id}",
    )


@command.command("close")
@market_argument
@connected
def close(client: Client, output: Output, market_id: str) -> None:
    """Close the gate now."""
    output.record(client.close_gate(market_id), _DETAILS)


@command.command("reopen")
@market_argument
@time_flag("--until", help="When the gate closes again.  [default: at `market close`]")
@reason_flag
@key_flag
@connected
def reopen(client: Client, output: Output, market_id: str, **fields: Any) -> None:
    """Take bids again, or move the gate, until a clearing is published."""
    output.record(client.reopen_gate(market_id, **fields), _DETAILS)


@command.command("relax")
@market_argument
@click.option("--beta", type=float, default=0.0, metavar="SHARE", help="Of renewables' output.")
@click.option(
    "--epsilon", type=float, metavar="CHANCE", help="Of falling short.  [default: as it is]"
)
@reason_flag
@key_flag
@connected
def relax(
    client: Client, output: Output, market_id: str, epsilon: float | None, **fields: Any
) -> None:
    """Weaken the utilization policy or, with no --beta, drop it."""
    from feedermarket.core.schema import peek

    if epsilon is not None:
        fields["epsilon"] = epsilon
    elif policy := peek(client.get_market(market_id).terms.horizon, "utilization"):
        fields["epsilon"] = policy.epsilon
    output.record(client.relax_policy(market_id, **fields), _DETAILS)


@command.command("curtail")
@market_argument
@click.option("--undo", is_flag=True, help="Serve every fixed load again.")
@reason_flag
@key_flag
@connected
def curtail(client: Client, output: Output, market_id: str, undo: bool, **fields: Any) -> None:
    """Let the schedule curtail fixed loads at their shedding cost."""
    output.record(client.allow_curtailment(market_id, not undo, **fields), _DETAILS)


@command.command("cancel")
@market_argument
@reason_flag
@connected
def cancel(client: Client, output: Output, market_id: str, reason: str) -> None:
    """Cancel a market for good. Nothing of it is billed, and what has been is reversed."""
    output.record(client.cancel_market(market_id, reason=reason), _DETAILS)
