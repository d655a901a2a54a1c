"""The calls that open a market, list markets, and supply and close one."""

from contextlib import suppress

import sqlalchemy as sa

from feedermarket.api.convert import from_message
from feedermarket.api.records import MarketTerms
from feedermarket.api.status import NotFoundError, StateError, UnavailableError
from feedermarket.api.v1 import bids_pb2, network_pb2
from feedermarket.api.v1 import clearing_pb2 as pb
from feedermarket.client.plans import call
from feedermarket.core.errors import InputError, Problem, listed
from feedermarket.core.schema import Model
from feedermarket.core.series import Series, wrong_lengths
from feedermarket_services.access import Caller
from feedermarket_services.clearing import markets, notices, tables
from feedermarket_services.clearing.calendar import days
from feedermarket_services.clearing.calls.amendments import cancel
from feedermarket_services.clearing.calls.base import Calls, reason_in
from feedermarket_services.clearing.dayahead import check_wholesale_prices
from feedermarket_services.clearing.kinds import kind_of
from feedermarket_services.paging import page_of
from feedermarket_services.rpc import off_loop, parsed
from feedermarket_services.spans import Span, overlaps
from feedermarket_services.versions import find_version, put_version


class _NewPrices(Model):
    market_id: str
    wholesale_price: Series
    idempotency_key: str


class MarketCalls(Calls):
    async def open_market(
        self, request: pb.OpenMarketRequest, caller: Caller
    ) -> pb.OpenMarketResponse:
        terms = await parsed(MarketTerms, request.terms)
        # The feeder's turn lets no two markets for the same hours miss each other.
        async with self.turn(terms.feeder_id, of="feeder"), self.turn(terms.id):
            opened = await self.database.read(lambda sql: markets.opened_before(sql, terms))
            if not opened:
                opened = await self._create(terms, request, caller)
            # It is open now. If this fails, the bids service finds that out at the first bid.
            with suppress(UnavailableError):
                await self.peers.execute(call(bids_pb2.OpenBookRequest, terms=opened))
            if opened.supersedes:
                await self._take_over_forecast(opened, opened.supersedes)
        self.news.set()
        market = await self.database.read(lambda sql: markets.get(sql, terms.id))
        return pb.OpenMarketResponse(market=market)

    async def _create(
        self, asked: MarketTerms, request: pb.OpenMarketRequest, caller: Caller
    ) -> MarketTerms:
        reason = reason_in(request) if asked.supersedes else ""
        which = {"feeder_id": asked.feeder_id, "version": asked.feeder_version}
        feeder = await self.peers.execute(call(network_pb2.GetFeederRequest, **which))
        terms = asked.model_copy(update={"feeder_version": feeder.version.version})
        await off_loop(feeder, lambda: markets.check_model(terms, feeder.feeder))
        check = kind_of(request.terms).check_terms
        await self.database.read(lambda sql: check(sql, terms, feeder.feeder))
        warnings = await self.database.read(lambda sql: _doubts(sql, terms, caller))
        await self.peers.execute(call(bids_pb2.OpenBookRequest, terms=terms, provisional=True))

        def create(connection: sa.Connection) -> None:
            markets.create(connection, terms, list(warnings.values()), caller)
            board = notices.Board(connection, terms.feeder_id, terms.id, caller.account)
            for kind, warning in warnings.items():
                board.alert(kind, warning)
            if terms.supersedes:
                _supersede(connection, terms, terms.supersedes, reason, caller)

        if not terms.supersedes:
            await self.database.write(create)
            return terms
        async with self.turn(terms.supersedes):
            await self.peers.execute(call(bids_pb2.CloseBookRequest, market_id=terms.supersedes))
            await self.database.write(create)
        return terms

    async def _take_over_forecast(self, terms: MarketTerms, earlier: str) -> None:
        """Unless it has its own, or the earlier market's does not fit."""
        with suppress(NotFoundError):
            await self.peers.get_forecast(terms.id)
            return
        with suppress(NotFoundError, InputError):
            if _same_periods(terms, (await self.peers.get_market(earlier)).terms):
                await self.peers.put_forecast(terms.id, await self.peers.get_forecast(earlier))

    async def get_market(
        self, request: pb.GetMarketRequest, caller: Caller
    ) -> pb.GetMarketResponse:
        market = await self.database.read(lambda sql: markets.get(sql, request.market_id))
        return pb.GetMarketResponse(market=markets.as_shown_to(caller, market))

    async def list_markets(
        self, request: pb.ListMarketsRequest, caller: Caller
    ) -> pb.ListMarketsResponse:
        def read(connection: sa.Connection) -> pb.ListMarketsResponse:
            table = tables.markets
            query = table.select().where(overlaps(table, Span.asked_in(request)))
            if request.feeder_id:
                query = query.filter_by(feeder_id=request.feeder_id)
            page = page_of(query, table.c.position, request.page)(connection)
            found = [
                markets.as_shown_to(caller, markets.describe(connection, row)) for row in page.rows
            ]
            return pb.ListMarketsResponse(markets=found, next_page_token=page.next_token)

        return await self.database.read(read)

    async def set_wholesale_prices(
        self, request: pb.SetWholesalePricesRequest, caller: Caller
    ) -> pb.SetWholesalePricesResponse:
        new = await parsed(_NewPrices, request)

        def store(connection: sa.Connection) -> pb.SetWholesalePricesResponse:
            terms = from_message(
                MarketTerms, markets.lock_undecided(connection, new.market_id).terms
            )
            if not terms.day_ahead:
                raise InputError(f"market {terms.id!r} is an auction, with no wholesale prices")
            for path, fault in wrong_lengths(type(new), new, terms.horizon.periods):
                raise InputError([Problem(str(path[0]), fault)])
            check_wholesale_prices(terms.day_ahead, new.wholesale_price)
            body = request.wholesale_price.SerializeToString()
            row = put_version(connection, tables.wholesale_prices, new.market_id, body, caller)
            return pb.SetWholesalePricesResponse(version=row.version)

        return await self.write_once(
            new.market_id, request, caller, pb.SetWholesalePricesResponse, store
        )

    async def close_gate(self, request: pb.CloseGateRequest, _: Caller) -> pb.CloseGateResponse:
        def record(connection: sa.Connection) -> pb.Market:
            markets.advance(connection, request.market_id, "closed")
            return markets.get(connection, request.market_id)

        async with self.turn(request.market_id):
            await self.peers.execute(call(bids_pb2.CloseBookRequest, market_id=request.market_id))
            market = await self.database.write(record)
        self.news.set()
        return pb.CloseGateResponse(market=market)


def _doubts(connection: sa.Connection, terms: MarketTerms, caller: Caller) -> dict[str, str]:
    """What looks mistaken about a new market, by kind. Raises for what cannot be meant."""
    if earlier := terms.supersedes:
        old = markets.get(connection, earlier)
        if not old.terms.HasField(terms.kind) or old.terms.feeder_id != terms.feeder_id:
            raise InputError([Problem("supersedes", f"{earlier!r} is of another kind or feeder")])
        if old.superseded_by:
            raise StateError(f"market {earlier!r} is already superseded, by {old.superseded_by!r}")
    doubts, start = {}, terms.horizon.start
    if terms.gate_close_time and terms.gate_close_time > start:
        doubts["late_gate"] = (
            f"the gate of market {terms.id!r} closes at {terms.gate_close_time.isoformat()}, "
            f"after delivery begins at {start.isoformat()}"
        )
    if terms.day_ahead:
        others = [row.id for row in markets.overlapping(connection, terms, "day_ahead")]
        days.check_room(connection, terms, others, caller)
        if others:
            doubts["same_hours"] = (
                f"market {terms.id!r} is for the same hours as {listed(map(repr, others))}; "
                "only one can be billed, so cancel the other"
            )
    return doubts


def _supersede(
    connection: sa.Connection, terms: MarketTerms, earlier: str, reason: str, caller: Caller
) -> None:
    old = markets.get(connection, earlier)
    old.superseded_by = terms.id
    cancel(connection, old, reason, caller)
    is_alike = _same_periods(terms, from_message(MarketTerms, old.terms))
    days.hand_over(
        notices.board_of(connection, old, caller.account), terms.id, with_inputs=is_alike
    )
    prices = find_version(connection, tables.wholesale_prices, earlier)
    if prices and is_alike:
        put_version(connection, tables.wholesale_prices, terms.id, prices.body, caller)


def _same_periods(one: MarketTerms, other: MarketTerms) -> bool:
    keys = "start", "period_minutes", "periods", "currency"
    return all(getattr(one.horizon, key) == getattr(other.horizon, key) for key in keys)
