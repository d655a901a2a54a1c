"""Markets in the database, and the order of their life: open, closed, cleared, settled.

Any of these may become cancelled.
"""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, get_args

import sqlalchemy as sa

from feedermarket.api import records
from feedermarket.api.convert import from_message, plain_data, to_message
from feedermarket.api.records import MarketState
from feedermarket.api.status import ConflictError, NotFoundError, StateError
from feedermarket.api.terms import MarketKind
from feedermarket.api.v1 import clearing_pb2 as pb
from feedermarket.api.v1.grid_pb2 import Feeder
from feedermarket.api.v1.market_pb2 import MarketTerms
from feedermarket.core.errors import InputError, Problem
from feedermarket.core.schema import peek
from feedermarket.grid.topology import model_faults
from feedermarket_services import clock
from feedermarket_services.access import Caller
from feedermarket_services.carrying import copy_of
from feedermarket_services.clearing.tables import markets, wholesale_prices
from feedermarket_services.database import now
from feedermarket_services.spans import overlaps, span_values
from feedermarket_services.versions import find_version

_STATES = get_args(MarketState)


def check_model(terms: records.MarketTerms, feeder: Feeder) -> None:
    """Refuse a `network_model` that cannot take the feeder, since terms never change."""
    market = {"feeder": plain_data(feeder), "network_model": peek(terms.horizon, "network_model")}
    # One cause is enough: a meshed feeder has one for every loop.
    for path, fault in model_faults(market):
        part = f"the feeder's {path[1]}[{path[2]}] " if path[0] == "feeder" else ""
        raise InputError([Problem(f"{terms.kind}.network_model", part + fault)])


def opened_before(
    connection: sa.Connection, terms: records.MarketTerms
) -> records.MarketTerms | None:
    """The same terms with their feeder's version, if they have opened the market before."""
    if (known := connection.scalar(sa.select(markets.c.terms).filter_by(id=terms.id))) is None:
        return None
    opened = from_message(records.MarketTerms, MarketTerms.FromString(known))
    if opened != terms.model_copy(
        update={"feeder_version": terms.feeder_version or opened.feeder_version}
    ):
        raise ConflictError(f"market {terms.id!r} already exists, on other terms")
    return opened


def create(
    connection: sa.Connection, terms: records.MarketTerms, warnings: Sequence[str], caller: Caller
) -> None:
    market = to_message(pb.Market, terms=terms, warnings=warnings)
    insert = markets.insert().values(
        id=terms.id,
        terms=market.terms.SerializeToString(),
        state="open",
        create_time=now(),
        created_by=caller.account,
        feeder_id=terms.feeder_id,
        body=market.SerializeToString(),
        **span_values(terms.horizon),
    )
    connection.execute(insert)


def amend(connection: sa.Connection, market: pb.Market, **columns: object) -> pb.Market:
    """Keep what has been changed in a market that `get` returned."""
    body = copy_of(market)
    for derived in "state", "clearing_run_id", "wholesale_price":
        body.ClearField(derived)
    update = markets.update().filter_by(id=market.terms.id)
    connection.execute(update.values(body=body.SerializeToString(), **columns))
    return get(connection, market.terms.id)


def overlapping(
    connection: sa.Connection, terms: records.MarketTerms, kind: MarketKind
) -> list[Any]:
    """The rows of the feeder's other uncancelled markets of a kind in the same hours."""
    query = markets.select().filter_by(feeder_id=terms.feeder_id).order_by(markets.c.position)
    others = markets.c.id.not_in([terms.id, terms.supersedes or ""]), markets.c.state != "cancelled"
    rows = connection.execute(query.where(overlaps(markets, terms.horizon), *others)).all()
    return [row for row in rows if MarketTerms.FromString(row.terms).HasField(kind)]


def find(connection: sa.Connection, market_id: str, *, lock: bool = False) -> Any:
    query = markets.select().filter_by(id=market_id)
    if row := connection.execute(query.with_for_update() if lock else query).first():
        return row
    raise NotFoundError(f"there is no market {market_id!r}")


def lock_uncancelled(connection: sa.Connection, market_id: str) -> Any:
    if (row := find(connection, market_id, lock=True)).state == "cancelled":
        raise StateError(f"market {market_id!r} is cancelled")
    return row


def lock_undecided(connection: sa.Connection, market_id: str) -> pb.Market:
    """Hold a market whose clearing has yet to be chosen for publication."""
    if (row := lock_uncancelled(connection, market_id)).clearing_run_id:
        raise StateError(f"market {market_id!r} is already cleared, by run {row.clearing_run_id}")
    return describe(connection, row)


def get(connection: sa.Connection, market_id: str) -> pb.Market:
    return describe(connection, find(connection, market_id))


def describe(connection: sa.Connection, row: Any) -> pb.Market:
    market = (
        pb.Market.FromString(row.body)
        if row.body
        else pb.Market(terms=MarketTerms.FromString(row.terms))
    )
    market.state = row.state
    if row.state == "open" and market.terms.gate_close_time:
        if datetime.fromisoformat(market.terms.gate_close_time) <= clock.now():
            market.state = "closed"
    elif row.state not in ("open", "closed"):
        market.clearing_run_id = row.clearing_run_id or ""
    if prices := find_version(connection, wholesale_prices, row.id):
        market.wholesale_price.ParseFromString(prices.body)
    return market


def as_shown_to(caller: Caller, market: pb.Market) -> pb.Market:
    """Terms are public, but for those that tell what others may do at each bus."""
    if not caller.is_trusted:
        if market.terms.HasField("auction"):
            for private in "utility_range", "utility_history", "sold":
                market.terms.auction.ClearField(private)
        else:
            market.terms.day_ahead.ClearField("access")
    return market


def advance(connection: sa.Connection, market_id: str, state: MarketState) -> None:
    """Move a market on to a state, and never back."""
    behind = markets.c.state.in_(_STATES[: _STATES.index(state)])
    connection.execute(markets.update().filter_by(id=market_id).where(behind).values(state=state))
