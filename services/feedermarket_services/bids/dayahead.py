"""What makes a day-ahead bid acceptable."""

import math
from collections.abc import Iterable, Iterator, Sequence

import sqlalchemy as sa

from feedermarket.api.convert import plain_data
from feedermarket.api.records import MAX_SIGMA_SHARE, Bid, MarketTerms
from feedermarket.api.v1 import bids_pb2 as pb
from feedermarket.api.v1.dayahead_pb2 import Resource
from feedermarket.core.errors import Problem
from feedermarket.dayahead.resources import KINDS, OPERATORS_COSTS, faults_alone, is_linked
from feedermarket.dayahead.resources.dispatchable import MAX_BLOCKS
from feedermarket.numerics.tolerances import SOLVER_TOLERANCE
from feedermarket_services.access import Caller
from feedermarket_services.bids import checks
from feedermarket_services.bids.checks import Book, Figures, RegistryCheck, Submission
from feedermarket_services.bids.registry import connection_mismatches, mismatches, registrations
from feedermarket_services.buses import Buses, stated_connection

_PRICES = ("price", *OPERATORS_COSTS)
# Zero is what the absence of one of these means: it asks for nothing, whatever the floor.
_OPTIONAL_PRICES = ("capacity_price", "discharge_price")


def outline(index: int, bid: pb.Bid) -> Submission:
    unit = bid.resource
    return Submission(f"bids[{index}] ({unit.id:.200})", unit.id, unit.participant, bid)


def read_submission(index: int, bid: pb.Bid, terms: MarketTerms) -> Submission:
    new, resource = outline(index, bid), bid.resource
    where = new.where
    if problems := checks.unreadable(where, bid, "resource", MAX_BLOCKS):
        return new._replace(problems=problems)
    data = plain_data(bid, Bid)
    unit, kind = data["resource"], KINDS.get(resource.kind)
    links_periods = is_linked(unit)
    problems = checks.record_problems(where, data)
    if links_periods and not problems:
        problems += _problems_alone(where, unit, terms)
    for field, values in checks.figures_in(resource):
        for fault in _figure_faults(field, values, terms):
            problems.append(Problem(f"{where}.resource.{field}", fault))
    size_mw = kind.size_mw(unit).tolist() if kind else []
    return new._replace(problems=problems, size_mw=size_mw, links_periods=links_periods)


def _problems_alone(where: str, unit: object, terms: MarketTerms) -> Iterator[Problem]:
    """Why a well-formed store or ramp could not be followed, even with the feeder to itself."""
    for path, fault in faults_alone(unit, terms.horizon.periods, terms.horizon.period_hours):
        yield Problem(".".join([where, "resource", *map(str, path)]), fault)


def registry_check(
    connection: sa.Connection, book: Book, submissions: Sequence[Submission]
) -> RegistryCheck:
    # An id that is not printable is registered nowhere, and PostgreSQL would refuse some.
    ids = {new.id for new in submissions if new.id.isprintable()}
    known = registrations(connection, book.terms.feeder_id, ids, book.terms.horizon.start)
    return lambda new, caller: registration_problems(new, known.get(new.id), book, caller)


def registration_problems(
    submission: Submission, registered: pb.Registration | None, book: Book, caller: Caller
) -> Iterator[Problem]:
    where, resource = f"{submission.where}.resource", submission.bid.resource
    if not submission.bid.HasField("resource"):
        return
    # A rival's resource is refused as one that does not exist, so that nothing is learnt of it.
    if registered is None or not caller.may_act_for(registered.participant):
        whose = "" if caller.is_trusted else f" to {caller.account!r}"
        yield Problem(f"{where}.id", f"is not registered{whose} on feeder {book.terms.feeder_id!r}")
        return
    yield from mismatches(where, resource, registered)
    if registered.bus not in book.buses:
        yield Problem(f"{where}.bus", "is not in the version of the feeder that this market uses")
    else:
        yield from _connection_problems(where, resource, registered, book.buses)
    if abs(resource.q_ratio) > registered.max_q_ratio:
        fault = f"{resource.q_ratio:g} is beyond the registered ±{registered.max_q_ratio:g}"
        yield Problem(f"{where}.q_ratio", fault)
    for fault in _size_faults(submission.size_mw, registered, caller):
        yield Problem(f"{where}.{KINDS[resource.kind].size_key}", fault)
    for fault in _sigma_faults(resource, registered, caller):
        yield Problem(f"{where}.sigma_mw", fault)


def _connection_problems(
    where: str, resource: Resource, registered: pb.Registration, buses: Buses
) -> Iterable[Problem]:
    # A registration was checked against the feeder's version of its day, which may be another.
    if unfit := list(buses.connection_problems(where, registered)):
        preface = "is registered in a way that this market's feeder cannot take"
        return [Problem(problem.where, f"{preface}: {problem.message}") for problem in unfit]
    # On a balanced feeder a bid need not repeat what makes no difference.
    if not (buses.wiring or stated_connection(resource)):
        return []
    return connection_mismatches(where, resource, registered, buses)


def _size_faults(
    size_mw: Sequence[float], registered: pb.Registration, caller: Caller
) -> Iterator[str]:
    capacity_mw = registered.capacity_mw
    # Blocks of 0.1 and 0.2 MW fit in 0.3 MW, though their floating-point sum does not.
    if (greatest_mw := max(size_mw, default=0)) > capacity_mw + SOLVER_TOLERANCE:
        yield f"{greatest_mw:.10g} MW is above the registered capacity, {capacity_mw:.10g} MW"
    # Scenarios are clipped to a renewable's capacity, so a lower one would bend the forecast.
    derated = min(size_mw, default=math.inf) < capacity_mw - SOLVER_TOLERANCE
    if derated and KINDS[registered.kind].counted_by_policy and not caller.is_trusted:
        yield f"must be the registered {capacity_mw:.10g} MW; only the operator may lower it"


def _sigma_faults(resource: Resource, registered: pb.Registration, caller: Caller) -> Iterator[str]:
    """Uncertainty buys reserve from others. A renewable's own never reaches a clearing."""
    if caller.is_trusted or KINDS[registered.kind].counted_by_policy:
        return
    if not resource.HasField("sigma_mw"):
        return
    sigma_mw = max([resource.sigma_mw.constant, *resource.sigma_mw.by_period])
    if sigma_mw > (most_mw := MAX_SIGMA_SHARE * registered.capacity_mw) + SOLVER_TOLERANCE:
        yield (
            f"{sigma_mw:.10g} MW is above {MAX_SIGMA_SHARE:.0%} of the registered capacity, "
            f"{most_mw:.10g} MW; only the operator may set more"
        )


def _figure_faults(field: str, values: Figures, terms: MarketTerms) -> Iterator[str]:
    yield from checks.length_faults(values, terms)
    if field.endswith(_PRICES) and checks.limits_prices(terms):
        prices = [values] if isinstance(values, float) else values[:]
        if field.endswith(_OPTIONAL_PRICES):
            prices = [price for price in prices if price]
        yield from checks.price_faults(prices, terms)
