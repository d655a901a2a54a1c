"""Operations on feeders, their outages, and forecasts."""

from collections.abc import Iterable
from datetime import datetime

from feedermarket.api.convert import from_message
from feedermarket.api.maps import FeederMap
from feedermarket.api.records import FeederVersion, Forecast
from feedermarket.api.v1 import network_pb2 as pb
from feedermarket.client.plans import Plan, call, keyed, listed
from feedermarket.grid.feeder import Feeder
from feedermarket.grid.outages import Outage


def put_feeder(feeder_id: str, feeder: Feeder, *, key: str | None = None) -> Plan[FeederVersion]:
    """Store a feeder as a new version, unless it is the same as the latest."""
    response = yield from keyed(pb.PutFeederRequest, key, feeder_id=feeder_id, feeder=feeder)
    return from_message(FeederVersion, response.version)


def get_feeder(feeder_id: str, version: int = 0) -> Plan[Feeder]:
    """A version of a feeder; by default the latest."""
    response = yield from call(pb.GetFeederRequest, feeder_id=feeder_id, version=version)
    return from_message(Feeder, response.feeder)


def get_feeder_map(feeder_id: str, version: int = 0) -> Plan[FeederMap]:
    """Where a feeder's buses are and which are joined, which anyone may read."""
    response = yield from call(pb.GetFeederMapRequest, feeder_id=feeder_id, version=version)
    return from_message(FeederMap, response.feeder_map)


def list_feeders(feeder_id: str = "") -> Plan[list[FeederVersion]]:
    """The versions of one feeder, or of all."""
    return listed(FeederVersion, pb.ListFeedersRequest, "versions", feeder_id=feeder_id)


def put_forecast(market_id: str, forecast: Forecast, *, key: str | None = None) -> Plan[int]:
    """Store the operator's forecast, which overrides that in the bids. Returns its version."""
    response = yield from keyed(pb.PutForecastRequest, key, market_id=market_id, forecast=forecast)
    return int(response.version)


def get_forecast(market_id: str, version: int = 0) -> Plan[Forecast]:
    """A version of a market's forecast; by default the latest."""
    response = yield from call(pb.GetForecastRequest, market_id=market_id, version=version)
    return from_message(Forecast, response.forecast)


def put_outages(feeder_id: str, outages: Iterable[Outage], *, key: str | None = None) -> Plan[None]:
    """Store outages and deratings, all or none. Each needs an id, and replaces its namesake."""
    yield from keyed(pb.PutOutagesRequest, key, feeder_id=feeder_id, outages=outages)


def withdraw_outages(feeder_id: str, *outage_ids: str, key: str | None = None) -> Plan[None]:
    """Withdraw outages, all or none."""
    yield from keyed(pb.PutOutagesRequest, key, feeder_id=feeder_id, withdrawn_ids=outage_ids)


def list_outages(
    feeder_id: str, start: datetime | None = None, end: datetime | None = None
) -> Plan[list[Outage]]:
    """A feeder's outages, or those that overlap a span of time."""
    fields = {"feeder_id": feeder_id, "start": start, "end": end}
    return listed(Outage, pb.ListOutagesRequest, "outages", **fields)
