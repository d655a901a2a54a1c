"""Operations on markets and their runs."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime

from feedermarket.access.auction import Auction
from feedermarket.access.metering import Profile
from feedermarket.api.convert import from_message
from feedermarket.api.outcomes import Outcome, join, type_of
from feedermarket.api.publications import Publication
from feedermarket.api.records import Market, MarketTerms
from feedermarket.api.runs import Run, RunInputs
from feedermarket.api.status import StateError
from feedermarket.api.v1 import clearing_pb2 as pb
from feedermarket.client.plans import Call, Plan, call, keyed, listed, paged, request
from feedermarket.core.errors import InputError
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.options import Options
from feedermarket.dayahead.uncertainty.scenarios import Scenarios
from feedermarket.execution.tasks import OnProgress
from feedermarket.explain.records import Explanation

_log = logging.getLogger(__name__)


def open_market(terms: MarketTerms, *, reason: str = "") -> Plan[Market]:
    """Open a market for bids. One that supersedes another needs a reason. Warnings are logged."""
    response = yield from call(pb.OpenMarketRequest, terms=terms, reason=reason)
    for warning in response.market.warnings:
        _log.warning("%s", warning)
    return from_message(Market, response.market)


def get_market(market_id: str) -> Plan[Market]:
    """A market and how far it has come."""
    response = yield from call(pb.GetMarketRequest, market_id=market_id)
    return from_message(Market, response.market)


def list_markets(
    feeder_id: str = "", start: datetime | None = None, end: datetime | None = None
) -> Plan[list[Market]]:
    """Every market, oldest first; or one feeder's, or those that overlap a span of time."""
    fields = {"feeder_id": feeder_id, "start": start, "end": end}
    return listed(Market, pb.ListMarketsRequest, "markets", **fields)


def set_wholesale_prices(
    market_id: str, prices: float | Sequence[float], *, key: str | None = None
) -> Plan[None]:
    """Set the price at the substation: one for every period, or one for each."""
    yield from keyed(pb.SetWholesalePricesRequest, key, market_id=market_id, wholesale_price=prices)


def close_gate(market_id: str) -> Plan[Market]:
    """Stop a market taking bids."""
    response = yield from call(pb.CloseGateRequest, market_id=market_id)
    return from_message(Market, response.market)


def start_clearing(
    market_id: str,
    options: Options | None = None,
    *,
    scenarios: Scenarios | None = None,
    history: Scenarios | None = None,
    key: str | None = None,
    trial: bool = False,
) -> Plan[Run]:
    """Freeze a closed market's inputs and queue their clearing. Warnings are logged.

    A trial takes the bids so far, leaves the gate as it is, and cannot be published.
    """
    fields = {
        "market_id": market_id,
        "options": options,
        "scenarios": scenarios,
        "history": history,
        "trial": trial,
    }
    return _started((yield from keyed(pb.StartClearingRequest, key, **fields)).run)


def _started(run: pb.Run) -> Run:
    for warning in run.warnings:
        _log.warning("%s", warning)
    return from_message(Run, run)


def submit_meter_readings(
    market_id: str,
    metered: Scenarios | Mapping[str, float | Sequence[float]],
    *,
    key: str | None = None,
) -> Plan[None]:
    """Record any resources' readings, in MW by period. A later reading corrects.

    A load's is its consumption, and any other's its net output. Settling needs every renewable's.
    """
    if isinstance(metered, Scenarios):
        metered = metered.series()
    readings = [{"id": site, "output_mw": output_mw} for site, output_mw in metered.items()]
    yield from keyed(pb.SubmitMeterReadingsRequest, key, market_id=market_id, readings=readings)


def submit_profiles(
    market_id: str, profiles: Iterable[Profile], *, key: str | None = None
) -> Plan[None]:
    """Record how participants used the feeder in an auction's periods. A later one corrects."""
    yield from keyed(pb.SubmitMeterReadingsRequest, key, market_id=market_id, profiles=profiles)


def start_settlement(market_id: str, *, key: str | None = None) -> Plan[Run]:
    """Freeze the latest meter readings and queue their settlement."""
    return _started((yield from keyed(pb.StartSettlementRequest, key, market_id=market_id)).run)


def wait(
    run_id: str, on_progress: OnProgress | None = None, *, timeout_s: float | None = None
) -> Plan[Run]:
    """Follow a run until it succeeds, through restarts of the service, or raise its error.

    If the run is held up, as when there are no workers, that is logged as a warning.
    """
    reported, waiting_for = None, ""

    def report(response: pb.WatchRunResponse) -> None:
        nonlocal reported, waiting_for
        if response.run.waiting_for not in ("", waiting_for):
            _log.warning("run %s is waiting: %s", run_id, response.run.waiting_for)
        waiting_for = response.run.waiting_for
        progress = from_message(Run, response.run).progress
        if on_progress and progress and progress != reported:
            on_progress(reported := progress)

    yield Call([request(pb.WatchRunRequest, run_id=run_id)], report, timeout_s)
    run = yield from get_run(run_id)
    if run.failure:
        raise run.failure.error(run.warnings)
    if run.state != "succeeded":
        raise StateError(f"run {run_id} is {run.state}")
    return run


def clear(
    market_id: str,
    options: Options | None = None,
    *,
    scenarios: Scenarios | None = None,
    history: Scenarios | None = None,
    on_progress: OnProgress | None = None,
    trial: bool = False,
) -> Plan[Run]:
    """Clear a closed market, or try an open one, and wait. Nothing is public until published."""
    run = yield from start_clearing(
        market_id, options, scenarios=scenarios, history=history, trial=trial
    )
    return (yield from wait(run.id, on_progress))


def settle(market_id: str, *, on_progress: OnProgress | None = None) -> Plan[Run]:
    """Settle a cleared market and wait. Nothing is public until the run is published."""
    run = yield from start_settlement(market_id)
    return (yield from wait(run.id, on_progress))


def publish(run_id: str) -> Plan[Publication]:
    """Publish a run that succeeded. Doing so again returns the same publication."""
    response = yield from call(pb.PublishRunRequest, run_id=run_id)
    return from_message(Publication, response.publication)


def get_run(run_id: str) -> Plan[Run]:
    """A run as it stands."""
    response = yield from call(pb.GetRunRequest, run_id=run_id)
    return from_message(Run, response.run)


def list_runs(market_id: str) -> Plan[list[Run]]:
    """A market's runs, oldest first."""
    return listed(Run, pb.ListRunsRequest, "runs", market_id=market_id)


def cancel_run(run_id: str) -> Plan[Run]:
    """Cancel a run, unless it has ended."""
    response = yield from call(pb.CancelRunRequest, run_id=run_id)
    return from_message(Run, response.run)


def get_run_inputs(run_id: str) -> Plan[RunInputs]:
    """Everything that decides a run's outcome."""
    response = yield from call(pb.GetRunInputsRequest, run_id=run_id)
    return from_message(RunInputs, response.inputs)


def get_run_outcome(run_id: str) -> Plan[Outcome]:
    """A run's outcome, which the operator may read before publishing it."""
    parts = yield from paged(pb.ListRunPartsRequest, "parts", run_id=run_id)
    return join(type_of(parts[0]), parts)


def explain(
    market_id: str,
    bus: str,
    period: int,
    *,
    participant: str = "",
    phases: str | None = None,
    connection: str | None = None,
) -> Plan[Explanation]:
    """Why a published price is what it is. A participant is shown no offer but its own."""
    question = {"market_id": market_id, "bus": bus, "period": period, "participant": participant}
    response = yield from call(
        pb.ExplainPriceRequest, **question, phases=phases, connection=connection
    )
    return from_message(Explanation, response.explanation)


def get_case(market_id: str) -> Plan[Case]:
    """The case behind a market's published clearing."""
    inputs = yield from _published_inputs(market_id)
    if not inputs.day_ahead:
        raise InputError(f"market {market_id!r} is an auction")
    return inputs.day_ahead.case()


def get_auction(market_id: str) -> Plan[Auction]:
    """The auction behind a market's published clearing."""
    inputs = yield from _published_inputs(market_id)
    if not inputs.auction:
        raise InputError(f"market {market_id!r} is not an auction")
    return inputs.auction.auction()


def _published_inputs(market_id: str) -> Plan[RunInputs]:
    market = yield from get_market(market_id)
    if not market.clearing_run_id:
        raise StateError(f"market {market_id!r} has no published clearing")
    return (yield from get_run_inputs(market.clearing_run_id))
