"""Keeps each participant's bids within its limits of size and credit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sqlalchemy as sa

from feedermarket.api.v1 import bids_pb2 as pb
from feedermarket.api.v1.common_pb2 import Series
from feedermarket.api.v1.market_pb2 import MarketTerms
from feedermarket.core.arrays import Floats
from feedermarket.core.errors import Problem
from feedermarket.dayahead.resources import KINDS
from feedermarket.numerics.tolerances import SOLVER_TOLERANCE
from feedermarket_services.bids.checks import Submission
from feedermarket_services.bids.registry import known_participants
from feedermarket_services.bids.tables import books, is_current, participants, revisions
from feedermarket_services.database import now

# For a participant with no limit of its own. No feeder carries a tenth of it.
MAX_ACCESS_BID_MW = 1000.0


@dataclass(frozen=True)
class Exposure:
    # Injection and withdrawal, by period.
    mw: Floats
    # The most that it can be made to pay.
    money: float


def exposure_of(bid: pb.Bid, terms: MarketTerms) -> Exposure:
    """Demand that takes any price counts at the cap, or with none at the cost of shedding it."""
    horizon = terms.auction if terms.HasField("auction") else terms.day_ahead
    mw = np.zeros((2, horizon.periods))

    def figures(series: Series) -> Floats:
        return np.broadcast_to(series.by_period or series.constant, horizon.periods)

    offer = bid.access if bid.HasField("access") else bid.resource
    blocks = [(figures(block.mw), figures(block.price)) for block in offer.blocks]
    if bid.HasField("access"):
        mw[int(bid.access.direction == "withdrawal")] = sum(size for size, _ in blocks)
        paid = sum(size @ np.maximum(price, 0) for size, price in blocks)
    else:
        unit, is_load = bid.resource, KINDS[bid.resource.kind].sign < 0
        firm_mw = figures(unit.mw) + figures(unit.charge_mw)
        mw[:] = figures(unit.capacity_mw) + figures(unit.discharge_mw), firm_mw
        mw[int(is_load)] += sum(size for size, _ in blocks)
        dearest = (
            terms.price_cap if terms.HasField("price_cap") else figures(terms.day_ahead.shed_cost)
        )
        paid = (firm_mw * np.maximum(dearest, 0)).sum()
        paid += sum(size @ np.maximum(price if is_load else -price, 0) for size, price in blocks)
    return Exposure(mw, float(paid) * horizon.period_minutes / 60)


@dataclass
class _Account:
    limits: pb.Participant
    # By bid in this market, and in sum over the others that have yet to end.
    here: dict[str, Exposure] = field(default_factory=dict)
    elsewhere: float = 0.0


class Exposures:
    """Those of some bidders in one market. Only a participant that has a limit costs a query."""

    def __init__(
        self, connection: sa.Connection, market_id: str, coming: Sequence[Submission]
    ) -> None:
        named = {new.participant for new in coming if new.participant.isprintable()}
        self._accounts = {
            name: _Account(party)
            for name, party in sorted(known_participants(connection, named).items())
            if party.HasField("max_mw") or party.HasField("credit_limit")
        }
        self._terms: dict[str, MarketTerms] = {}
        self._market_id = market_id
        if self._accounts:
            self._load(connection)

    def _load(self, connection: sa.Connection) -> None:
        # Or two markets could each take the last of one participant's credit.
        held = participants.select().where(participants.c.id.in_(self._accounts))
        connection.execute(held.order_by(participants.c.id).with_for_update(key_share=True))
        unended = books.c.state.is_(None) & (books.c.end_time > now())
        live = unended | (books.c.market_id == self._market_id)
        own = sa.select(*revisions.c["market_id", "bid_id", "participant", "body"]).join(books)
        rows = connection.execute(
            own.where(live, is_current, revisions.c.participant.in_(self._accounts))
        ).all()
        named = books.c.market_id.in_({self._market_id, *(row.market_id for row in rows)})
        for market_id, terms in connection.execute(
            sa.select(*books.c["market_id", "terms"]).where(named)
        ):
            self._terms[market_id] = MarketTerms.FromString(terms)
        for row in rows:
            self._count(row)

    def _count(self, row: Any) -> None:
        account = self._accounts[row.participant]
        exposure = exposure_of(pb.BidRevision.FromString(row.body).bid, self._terms[row.market_id])
        if row.market_id == self._market_id:
            account.here[row.bid_id] = exposure
        else:
            account.elsewhere += exposure.money

    def problems(self, submissions: Sequence[Submission]) -> Iterator[Problem]:
        """Of bids that are otherwise sound. A change that lessens an excess is let through."""
        changed: dict[str, dict[str, Exposure]] = {}
        for new in submissions:
            account = self._accounts.get(new.participant)
            if account:
                exposure = exposure_of(new.bid, self._terms[self._market_id])
                changed.setdefault(new.participant, {})[new.id] = exposure
            is_unlimited = not (account and account.limits.HasField("max_mw"))
            if is_unlimited and new.bid.HasField("access") and max(new.size_mw) > MAX_ACCESS_BID_MW:
                fault = f"is above the limit of {MAX_ACCESS_BID_MW:g} MW for one bid"
                yield Problem(f"{new.where}.access.blocks", f"{max(new.size_mw):g} MW {fault}")
        for name, exposures in changed.items():
            account = self._accounts[name]
            before, after = _totals(account, {}), _totals(account, exposures)
            for own, limit in account.limits.ListFields():
                if (
                    own.name in _LIMITS
                    and after[own.name] > max(limit, before[own.name]) + SOLVER_TOLERANCE
                ):
                    fault = _LIMITS[own.name].format(name=name, total=after[own.name], limit=limit)
                    yield Problem("bids", fault)

    def note(self, revision: pb.BidRevision) -> None:
        if account := self._accounts.get(revision.participant):
            account.here.pop(revision.bid_id, None)
            if not revision.withdrawn:
                account.here[revision.bid_id] = exposure_of(
                    revision.bid, self._terms[self._market_id]
                )


_LIMITS = {
    "max_mw": "would take {name!r} to {total:g} MW in this market, above its limit of {limit:g} MW",
    "credit_limit": "could oblige {name!r} to pay {total:,.2f}, above its credit of {limit:,.2f}",
}


def _totals(account: _Account, changed: dict[str, Exposure]) -> dict[str, float]:
    bids = account.here | changed
    return {
        "max_mw": float(np.max(sum(own.mw for own in bids.values()))),
        "credit_limit": account.elsewhere + sum(own.money for own in bids.values()),
    }
