"""Markets in the database, and the order of their life: open, closed, cleared, settled."""

from datetime import UTC, datetime
from typing import Any, get_args

import sqlalchemy as sa

from feedermarket.api import records
from feedermarket.api.convert import from_message, plain_data, to_message
from feedermarket.api.records import MarketState
from feedermarket.api.status import ConflictError, NotFoundError, StateError
from feedermarket.api.v1 import clearing_pb2 as pb
from feedermarket.api.v1.grid_pb2 import Feeder
from feedermarket.api.v1.market_pb2 import MarketTerms
from feedermarket.core.errors import InputError, Problem
from feedermarket.core.schema import peek
from feedermarket.grid.topology import model_faults
from feedermarket_services.clearing.tables import markets, wholesale_prices
from feedermarket_services.database import now
from feedermarket_services.rpc import Caller
from feedermarket_services.versions import find_version

_STATES = get_args(MarketState)


def check_model(terms: records.MarketTerms, feeder: Feeder) -> None:
    """Refuse a `network_model` that cannot take the feeder, since terms never change."""
    market = {"feeder": plain_data(feeder), "network_model": peek(terms.horizon, "network_model")}
    # One cause is enough: a meshed feeder has one for every loop.
    for path, fault in model_faults(market):
        part = f"the feeder's {path[1]}[{path[2]}] " if path[0] == "feeder" else ""
        raise InputError([Problem(f"{terms.kind}.network_model", part + fault)])


def create(
    connection: sa.Connection, terms: MarketTerms, feeder_version: int, caller: Caller
) -> None:
    """Add a market on a version of its feeder, unless the same terms have opened it before."""
    known = connection.scalar(sa.select(markets.c.terms).filter_by(id=terms.id))
    pinned = MarketTerms()
    pinned.CopyFrom(terms)
    if known is None:
        pinned.feeder_version = feeder_version
        row = {"id": terms.id, "terms": pinned.SerializeToString(), "state": "open"}
        connection.execute(
            markets.insert().values(create_time=now(), created_by=caller.account), row
        )
        return
    # An earlier release wrote out fewer defaults.
    opened = to_message(
        MarketTerms, from_message(records.MarketTerms, MarketTerms.FromString(known))
    )
    pinned.feeder_version = terms.feeder_version or opened.feeder_version
    if pinned != opened:
        raise ConflictError(f"market {terms.id!r} already exists, on other terms")


def find(connection: sa.Connection, market_id: str, *, lock: bool = False) -> Any:
    query = markets.select().filter_by(id=market_id)
    if row := connection.execute(query.with_for_update() if lock else query).first():
        return row
    raise NotFoundError(f"there is no market {market_id!r}")


def lock_undecided(connection: sa.Connection, market_id: str) -> None:
    """Hold a market whose clearing has yet to be chosen for publication."""
    if run_id := find(connection, market_id, lock=True).clearing_run_id:
        raise StateError(f"market {market_id!r} is already cleared, by run {run_id}")


def get(connection: sa.Connection, market_id: str) -> pb.Market:
    return describe(connection, find(connection, market_id))


def describe(connection: sa.Connection, row: Any) -> pb.Market:
    market = pb.Market(terms=MarketTerms.FromString(row.terms), state=row.state)
    if row.state == "open" and market.terms.gate_close_time:
        if datetime.fromisoformat(market.terms.gate_close_time) <= datetime.now(UTC):
            market.state = "closed"
    elif row.state in ("cleared", "settled"):
        market.clearing_run_id = row.clearing_run_id
    if prices := find_version(connection, wholesale_prices, row.id):
        market.wholesale_price.ParseFromString(prices.body)
    return market


def as_shown_to(caller: Caller, market: pb.Market) -> pb.Market:
    """Terms are public, but for those that tell what others may do at each bus."""
    if not caller.is_trusted:
        if market.terms.HasField("auction"):
            market.terms.auction.ClearField("utility_range")
            market.terms.auction.ClearField("utility_history")
        else:
            market.terms.day_ahead.ClearField("access")
    return market


def advance(connection: sa.Connection, market_id: str, state: MarketState) -> None:
    """Move a market on to a state, and never back."""
    behind = markets.c.state.in_(_STATES[: _STATES.index(state)])
    connection.execute(markets.update().filter_by(id=market_id).where(behind).values(state=state))
