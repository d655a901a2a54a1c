"""The network service's calls."""

import asyncio
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import sqlalchemy as sa

from feedermarket.api.convert import from_message, to_message
from feedermarket.api.maps import FeederMap
from feedermarket.api.records import Forecast
from feedermarket.api.status import NotFoundError
from feedermarket.api.v1 import grid_pb2
from feedermarket.api.v1 import network_pb2 as pb
from feedermarket.core.errors import InputError, Problem
from feedermarket.core.schema import CheckedModel, Fault, Id, Model, duplicate_ids
from feedermarket.grid.feeder import Feeder
from feedermarket.grid.network import network_of
from feedermarket.grid.outages import Outage
from feedermarket_services.access import Caller
from feedermarket_services.idempotency import Claim, once
from feedermarket_services.limits import check_batch
from feedermarket_services.network.checks import forecast_problems, outage_problems
from feedermarket_services.network.tables import answers, feeders, forecasts, outages
from feedermarket_services.paging import page_of
from feedermarket_services.rpc import Service, parsed
from feedermarket_services.spans import Span, overlaps, span_values
from feedermarket_services.versions import find_version, put_version, upsert


class _NewFeeder(Model):
    feeder_id: Id
    feeder: Feeder
    idempotency_key: str


class _NewForecast(Model):
    market_id: Id
    forecast: Forecast
    idempotency_key: str


class _NewOutages(CheckedModel):
    feeder_id: Id
    outages: tuple[Outage, ...]
    withdrawn_ids: tuple[Id, ...]
    idempotency_key: str

    @classmethod
    def cross_check(cls, data: object) -> Iterator[Fault]:
        return duplicate_ids(data, "outages")

    def store(self, connection: sa.Connection) -> pb.PutOutagesResponse:
        for index, name in enumerate(self.withdrawn_ids):
            delete = outages.delete().filter_by(feeder_id=self.feeder_id, id=name)
            if not connection.execute(delete).rowcount:
                raise InputError(
                    [Problem(f"withdrawn_ids[{index}]", f"there is no outage {name!r}")]
                )
        for outage in self.outages:
            body = to_message(grid_pb2.Outage, outage).SerializeToString()
            values = {"body": body, **span_values(Span(start=outage.start, end=outage.end))}
            upsert(connection, outages, {"feeder_id": self.feeder_id, "id": outage.id}, values)
        return pb.PutOutagesResponse()


class NetworkService(Service):
    async def put_feeder(
        self, request: pb.PutFeederRequest, caller: Caller
    ) -> pb.PutFeederResponse:
        new = await parsed(_NewFeeder, request)
        body = await asyncio.to_thread(_checked_body, new.feeder)

        def store(connection: sa.Connection) -> pb.PutFeederResponse:
            row = put_version(connection, feeders, new.feeder_id, body, caller)
            return pb.PutFeederResponse(version=_feeder_version(row))

        claim = Claim.of(request, caller)
        return await self.database.write(once(answers, claim, pb.PutFeederResponse, store))

    async def get_feeder(self, request: pb.GetFeederRequest, _: Caller) -> pb.GetFeederResponse:
        row = await self._find(feeders, "feeder", request.feeder_id, request.version)
        feeder = grid_pb2.Feeder.FromString(row.body)
        return pb.GetFeederResponse(version=_feeder_version(row), feeder=feeder)

    async def get_feeder_map(
        self, request: pb.GetFeederMapRequest, _: Caller
    ) -> pb.GetFeederMapResponse:
        row = await self._find(feeders, "feeder", request.feeder_id, request.version)
        return pb.GetFeederMapResponse(feeder_map=await asyncio.to_thread(_map_of, row.body))

    async def list_feeders(
        self, request: pb.ListFeedersRequest, _: Caller
    ) -> pb.ListFeedersResponse:
        query = sa.select(feeders.c.id, feeders.c.version, feeders.c.create_time)
        if request.feeder_id:
            query = query.where(feeders.c.id == request.feeder_id)
        page = await self.database.read(page_of(query, feeders.c.position, request.page))
        versions = map(_feeder_version, page.rows)
        return pb.ListFeedersResponse(versions=versions, next_page_token=page.next_token)

    async def put_forecast(
        self, request: pb.PutForecastRequest, caller: Caller
    ) -> pb.PutForecastResponse:
        new = await parsed(_NewForecast, request)
        # Under a mistyped id it would be kept, and the market cleared on an older one.
        terms = (await self.peers.get_market(new.market_id)).terms
        if terms.auction:
            raise InputError(f"market {new.market_id!r} is an auction, which has no forecast")
        units = await self.peers.list_resources(terms.feeder_id, time=terms.horizon.start)
        registered = {unit.id: unit for unit in units}
        if problems := list(forecast_problems(new.forecast, terms.horizon.periods, registered)):
            raise InputError(problems)

        def store(connection: sa.Connection) -> pb.PutForecastResponse:
            body = to_message(pb.Forecast, new.forecast).SerializeToString()
            row = put_version(connection, forecasts, new.market_id, body, caller)
            return pb.PutForecastResponse(version=row.version)

        claim = Claim.of(request, caller)
        return await self.database.write(once(answers, claim, pb.PutForecastResponse, store))

    async def get_forecast(
        self, request: pb.GetForecastRequest, _: Caller
    ) -> pb.GetForecastResponse:
        row = await self._find(forecasts, "forecast for market", request.market_id, request.version)
        forecast = pb.Forecast.FromString(row.body)
        return pb.GetForecastResponse(version=row.version, forecast=forecast)

    async def put_outages(
        self, request: pb.PutOutagesRequest, caller: Caller
    ) -> pb.PutOutagesResponse:
        check_batch("outages", request.outages)
        new = await parsed(_NewOutages, request)
        row = await self._find(feeders, "feeder", new.feeder_id, 0)
        feeder = await parsed(Feeder, grid_pb2.Feeder.FromString(row.body))
        names_resources = any(outage.resource for outage in new.outages)
        units = await self.peers.list_resources(new.feeder_id) if names_resources else []
        if problems := list(outage_problems(new.outages, feeder, {unit.id for unit in units})):
            raise InputError(problems)
        claim = Claim.of(request, caller)
        return await self.database.write(once(answers, claim, pb.PutOutagesResponse, new.store))

    async def list_outages(
        self, request: pb.ListOutagesRequest, _: Caller
    ) -> pb.ListOutagesResponse:
        query = sa.select(outages.c.body).filter_by(feeder_id=request.feeder_id)
        query = query.where(overlaps(outages, Span.asked_in(request)))
        page = await self.database.read(page_of(query, outages.c.position, request.page))
        return pb.ListOutagesResponse(
            outages=page.bodies(grid_pb2.Outage), next_page_token=page.next_token
        )

    async def _find(self, table: sa.Table, what: str, name: str, version: int) -> Any:
        row = await self.database.read(lambda sql: find_version(sql, table, name, version))
        if row is None:
            which = f"version {version} of the " if version else ""
            raise NotFoundError(f"there is no {which}{what} {name!r}")
        return row


def _checked_body(feeder: Feeder) -> bytes:
    """A feeder whose equations cannot be built would otherwise fail only after a gate closed."""
    try:
        network_of(feeder)
    except InputError as error:
        raise InputError(Problem("feeder", problem.message) for problem in error.problems) from None
    return to_message(grid_pb2.Feeder, feeder).SerializeToString()


@lru_cache(maxsize=8)
def _map_of(body: bytes) -> pb.FeederMap:
    """Kept, since everyone asks for the same few, and reading a large feeder takes a while."""
    feeder = from_message(Feeder, grid_pb2.Feeder.FromString(body))
    return to_message(pb.FeederMap, FeederMap.of(feeder))


def _feeder_version(row: Any) -> pb.FeederVersion:
    return pb.FeederVersion(feeder_id=row.id, version=row.version, create_time=row.create_time)
