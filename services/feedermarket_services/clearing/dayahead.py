"""What is particular to a day-ahead market: its runs' inputs, and the library calls on them."""

from collections.abc import Callable, Sequence
from functools import partial

import sqlalchemy as sa

from feedermarket.api.convert import from_message, to_message
from feedermarket.api.outcomes import Outcome, join
from feedermarket.api.records import Forecast, MarketTerms, MeterReading, forecast_entries
from feedermarket.api.runs import DayAheadInputs
from feedermarket.api.status import NotFoundError, StateError
from feedermarket.api.terms import DayAheadTerms
from feedermarket.api.v1 import bids_pb2, common_pb2, dayahead_pb2, grid_pb2, network_pb2
from feedermarket.api.v1 import clearing_pb2 as pb
from feedermarket.api.v1.results_pb2 import OutcomePart
from feedermarket.client import AsyncClient
from feedermarket.client.plans import call
from feedermarket.core.errors import InputError, Problem, listed
from feedermarket.core.schema import peek, peek_list
from feedermarket.core.series import Figure, over, periods_where_less
from feedermarket.coupling import together
from feedermarket.dayahead.case import Case, Correlation
from feedermarket.dayahead.clearing import given_outcomes
from feedermarket.dayahead.resources.fixed_load import FixedLoad
from feedermarket.dayahead.results import DayResult
from feedermarket.dayahead.settlement.readings import checked_readings
from feedermarket.dayahead.uncertainty.scenarios import Scenarios
from feedermarket.execution.tasks import Executor, OnProgress
from feedermarket.explain.dayahead import explain_day
from feedermarket_services.clearing import coupling
from feedermarket_services.clearing.availability import reconcile
from feedermarket_services.clearing.sources import (
    Explain,
    Freeze,
    Gathered,
    Readings,
    off_feeder,
)
from feedermarket_services.clearing.tables import wholesale_prices
from feedermarket_services.database import Database
from feedermarket_services.versions import find_version

_MOST_NAMED = 20


def check_terms(connection: sa.Connection, terms: MarketTerms, feeder: grid_pb2.Feeder) -> None:
    field, access = "day_ahead.access.buses", peek(terms.day_ahead, "access")
    if terms.auction_id:
        field = "auction_id: sold access"
        access = coupling.access_named(connection, terms, terms.auction_id)
    if problems := list(off_feeder(field, peek_list(access, "buses"), feeder)):
        raise InputError(problems)


def check_wholesale_prices(terms: DayAheadTerms, prices: Figure) -> None:
    """Below the price of export, buying and selling at once would make money."""
    if (export_price := peek(terms, "export_price")) is not None:
        bought, sold = (over(figure, terms.periods) for figure in (prices, export_price))
        if periods := periods_where_less(bought, sold):
            fault = f"is below the market's export_price{periods}"
            raise InputError([Problem("wholesale_price", fault)])


async def gather(gathered: Gathered, database: Database, peers: AsyncClient) -> Freeze:
    market, terms = gathered.market, gathered.terms
    await reconcile(gathered, peers)
    try:
        found = await peers.execute(call(network_pb2.GetForecastRequest, market_id=terms.id))
    except NotFoundError:
        found = network_pb2.GetForecastResponse()
    gathered.versions["forecast"] = found.version
    if prices := await database.read(lambda sql: find_version(sql, wholesale_prices, terms.id)):
        gathered.versions["wholesale_prices"] = prices.version
        market.wholesale_price.CopyFrom(common_pb2.Series.FromString(prices.body))
    elif gathered.is_trial:
        text = (
            "there are no wholesale prices yet, so this trial shows only whether the day can clear"
        )
        gathered.warnings.append(text)
        export_price = peek(terms.day_ahead, "export_price")
        market.wholesale_price.CopyFrom(to_message(common_pb2.Series, export_price or 0.0))
    else:
        raise StateError(f"market {terms.id!r} has no wholesale prices")
    run_ids = _sales_to_allow_for(
        gathered, await database.read(lambda sql: coupling.sales(sql, terms))
    )

    def freeze(request: pb.StartClearingRequest) -> pb.RunInputs:
        sold = database.read_blocking(
            lambda sql: [coupling.access_sold(sql, terms, run) for run in run_ids]
        )
        if stated := peek(terms.day_ahead, "access"):
            sold.insert(0, stated)
        if run_ids:
            access = together(
                [own for own in sold if own.buses] or sold[-1:], terms.horizon.periods
            )
            market.terms.day_ahead.access.CopyFrom(to_message(dayahead_pb2.SoldAccess, access))
        return _clearing_inputs(request, gathered, from_message(Forecast, found.forecast))

    return freeze


def _sales_to_allow_for(gathered: Gathered, sales: dict[str, str]) -> list[str]:
    """A market that names one auction, or takes standing bids, keeps room for every one."""
    terms, others = gathered.terms, dict(sales)
    if not (terms.auction_id or terms.standing_bids):
        if sales and not peek(terms.day_ahead, "access"):
            text = f"no room is kept for the access sold in {listed(sales)}; name an auction_id"
            gathered.warnings.append(text)
        return []
    if named := others.pop(terms.auction_id or "", None):
        gathered.versions["auction_run"] = named
    if others:
        gathered.versions["access_sold"] = ",".join(others.values())
    return list(sales.values())


def settlement_inputs(cleared: pb.RunInputs, readings: Readings) -> pb.RunInputs:
    """A clearing's inputs with the readings so far, which must cover its renewables."""
    case, read = _case(cleared), {reading.id for reading in readings.readings}
    if unread := [site.id for site in case.renewables if site.id not in read]:
        raise InputError(Problem(site, "has no meter readings yet") for site in unread)
    metered = _metered(case, readings.readings)
    inputs = to_message(pb.RunInputs, day_ahead={"metered": metered})
    inputs.MergeFrom(cleared)
    return inputs


def check_readings(cleared: pb.RunInputs, new: Readings) -> None:
    """Raise `InputError` unless these are possible readings of some of a clearing's resources."""
    if new.profiles:
        raise InputError([Problem("profiles", "are for an auction; give readings")])
    case, named = _case(cleared), {reading.id for reading in new.readings}
    units = tuple(unit for unit in case.resources if unit.id in named)
    _metered(case.model_copy(update={"resources": units}), new.readings)


def owners(inputs: pb.RunInputs) -> dict[str, str]:
    return {unit.id: unit.participant for unit in inputs.day_ahead.resources}


def explainer(cleared: pb.RunInputs, parts: Sequence[OutcomePart]) -> Explain:
    return partial(explain_day, _case(cleared), join(DayResult, parts))


def compute(
    frozen: pb.RunInputs,
    cleared_parts: Callable[[], Sequence[OutcomePart]],
    executor: Executor,
    on_progress: OnProgress,
) -> Outcome:
    inputs = from_message(DayAheadInputs, frozen.day_ahead)
    cleared = join(DayResult, cleared_parts()) if inputs.metered else None
    return inputs.compute(cleared, executor, on_progress)


def _clearing_inputs(
    request: pb.StartClearingRequest, gathered: Gathered, forecast: Forecast
) -> pb.RunInputs:
    """The inputs of a clearing, once they are known to make a valid case."""
    market, book = gathered.market, gathered.book
    _check_forecast_covers(book, forecast)
    inputs = to_message(
        dayahead_pb2.DayAheadInputs,
        terms=market.terms.day_ahead,
        feeder=gathered.feeder,
        outages=[*gathered.outages, *gathered.deratings],
        price_floor=gathered.terms.price_floor,
        price_cap=gathered.terms.price_cap,
        wholesale_price=market.wholesale_price,
        resources=[revision.bid.resource for revision in book],
        forecast_correlation=0.0,
        options=request.options,
        scenarios=request.scenarios if request.HasField("scenarios") else None,
        history=request.history if request.HasField("history") else None,
    )
    _apply_forecast(inputs.resources, forecast)
    renewables = [unit.id for unit in inputs.resources if unit.kind == "renewable"]
    loads = sum(unit.HasField("sigma_mw") for unit in inputs.resources) - len(renewables)
    # The terms cannot change, so one more uncertain load must not make them impossible.
    if loads > 1:
        inputs.terms.load_correlation = max(inputs.terms.load_correlation, -1 / (loads - 1))
    correlation = _correlation(forecast, renewables)
    inputs.MergeFrom(to_message(dayahead_pb2.DayAheadInputs, forecast_correlation=correlation))
    checked = from_message(DayAheadInputs, inputs)
    if market.curtails_load:
        checked = _with_loads_curtailable(checked)
    case = checked.case()
    given_outcomes(case, checked.scenarios, checked.history)
    if not checked.scenarios:
        checked.options.check_for(case)
    # With every default written out, so that a release with other defaults clears the same day.
    return to_message(pb.RunInputs, day_ahead=checked)


def _with_loads_curtailable(inputs: DayAheadInputs) -> DayAheadInputs:
    """Such a load is then held to its schedule, which it never offered, so no one is fined."""
    shed_cost = peek(inputs.terms, "shed_cost")
    resources = tuple(
        unit.curtailable(shed_cost) if isinstance(unit, FixedLoad) else unit
        for unit in inputs.resources
    )
    terms = inputs.terms.model_copy(update={"deviation_penalty": None})
    return inputs.model_copy(update={"terms": terms, "resources": resources})


def _apply_forecast(resources: Sequence[dayahead_pb2.Resource], forecast: Forecast) -> None:
    entries, problems = forecast_entries(forecast), []
    for unit in resources:
        if entry := entries.get((unit.kind, unit.id)):
            for name in vars(entry):
                unit.ClearField(name)  # type: ignore[arg-type]
            unit.MergeFrom(to_message(dayahead_pb2.Resource, entry))
        elif ("fixed_load", unit.id) in entries:
            problems.append(Problem(unit.id, "is among the forecast's loads, but is no fixed load"))
        elif ("renewable", unit.id) in entries and unit.HasField("sigma_mw"):
            problems.append(Problem(unit.id, "is among the forecast's sites; list it under loads"))
    if problems:
        raise InputError(problems)


def _check_forecast_covers(book: Sequence[bids_pb2.BidRevision], forecast: Forecast) -> None:
    """A participant's own forecast would let it steer the reserves that others are paid for."""
    covered = {site.id for site in forecast.sites}
    own = (revision.bid.resource for revision in book if revision.by_participant)
    if missing := [unit.id for unit in own if unit.kind == "renewable" and unit.id not in covered]:
        named = listed(map(repr, missing), _MOST_NAMED)
        raise StateError(f"the operator's forecast lacks renewables that have bid: {named}")


def _case(inputs: pb.RunInputs) -> Case:
    return from_message(DayAheadInputs, inputs.day_ahead).case()


def _metered(case: Case, readings: Sequence[MeterReading]) -> Scenarios:
    series = {
        reading.id: output if isinstance(output, tuple) else (output,) * case.periods
        for reading in readings
        for output in [reading.output_mw]
    }
    return checked_readings(case, Scenarios.single(series, case.periods))


def _correlation(forecast: Forecast, renewables: Sequence[str]) -> Correlation:
    """The forecast's correlation, with a matrix put in the order of the renewables that bid."""
    if not isinstance(forecast.correlation, tuple):
        return forecast.correlation
    row = {site.id: index for index, site in enumerate(forecast.sites)}
    if missing := [name for name in renewables if name not in row]:
        fault = "has bid, but is not in the forecast's correlation matrix"
        raise InputError(Problem(name, fault) for name in missing)
    order = [row[name] for name in renewables]
    return tuple(tuple(forecast.correlation[i][j] for j in order) for i in order)
