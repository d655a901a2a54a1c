"""What one participant was awarded in one market, by target and in the standard's terms."""

import math
from array import array
from collections import defaultdict
from collections.abc import MutableMapping
from typing import Any

from feedermarket.access.results import AuctionPeriod
from feedermarket.api.v1 import prices_pb2 as pb
from feedermarket.client.plans import Plan, call, paged
from feedermarket.grid.places import Place
from feedermarket_services.gateway.openadr.catalogue import Market
from feedermarket_services.gateway.openadr.objects import Payloads, fitted, in_kw, per_kwh

# By target, with a value for each of the market's periods.
Awards = dict[str, Payloads]
# By feeder and resource: 1 if it sells its award, and -1 if it buys it. A kind never changes.
Signs = MutableMapping[tuple[str, str], float]

LIMITS = {"IMPORT_CAPACITY_LIMIT": "withdrawal_mw", "EXPORT_CAPACITY_LIMIT": "injection_mw"}


def schedules(market: Market, known_signs: Signs) -> Plan[Awards]:
    """Each resource's price, and its scheduled consumption, which is negative where it produces."""
    periods = yield from paged(pb.ListAwardsRequest, "periods", publication=market.clearing)
    awards, prices = defaultdict[str, list[Any]](list), defaultdict[str, list[float]](list)
    for period in periods:
        for entry in period.awards:
            awards[entry.key].append(entry.value)
        for entry in period.prices:
            prices[entry.key].append(per_kwh(entry.value.dlmp))
    signs = yield from _signs(market, awards, known_signs)
    found: Awards = {}
    for resource, own in awards.items():
        sign = signs.get(resource, 0)
        sold_mw = (sign * award.energy_mw + award.discharge_mw - award.charge_mw for award in own)
        # A publication of release 0.1.0 has no resource's price.
        priced = ("PRICE", "EXPORT_PRICE") if resource in prices else ()
        found[fitted(resource)] = {
            **dict.fromkeys(priced, array("d", prices[resource])),
            "DISPATCH_SETPOINT": array("d", (in_kw(-mw) for mw in sold_mw)),
        }
    return found


def _signs(market: Market, awards: dict[str, list[Any]], known: Signs) -> Plan[dict[str, float]]:
    """Only a store's award says which way its power flows.

    For the others the statement tells, even after a resource has retired or changed hands.
    """
    signs = {
        resource: known.get((market.feeder_id, resource), 0)
        for resource, own in awards.items()
        if not own[0].HasField("charge_mw") and any(award.energy_mw for award in own)
    }
    unknown, token = {resource for resource, sign in signs.items() if not sign}, ""
    while unknown:
        page = yield from call(
            pb.GetStatementRequest, publication=market.clearing, page_token=token
        )
        for line in page.statement.lines:
            if line.resource in unknown and line.item == "energy":
                award = awards[line.resource][line.period - 1]
                if agreement := float(line.quantity) * award.energy_mw:
                    sign = math.copysign(1, agreement)
                    signs[line.resource] = known[market.feeder_id, line.resource] = sign
                    unknown.remove(line.resource)
        if not (token := page.next_page_token):
            break
    return signs


def access(market: Market, connections: AuctionPeriod) -> Plan[Awards]:
    """The limits at each place where the caller bid, however its bids spell that place."""
    periods = yield from paged(pb.ListAccessAwardsRequest, "periods", publication=market.clearing)
    found = defaultdict[str, Any](
        lambda: {name: array("d", [0] * market.periods) for name in LIMITS}
    )
    for index, period in enumerate(periods):
        for award in period.awards:
            stated = Place(award.bus, award.phases or None, award.connection or None)
            for name, field in LIMITS.items():
                found[_target(stated, connections)][name][index] += in_kw(getattr(award, field))
    return dict(found)


def connections_in(market: Market) -> Plan[AuctionPeriod]:
    """As much of an auction's public prices as tells the ways to connect at each bus."""
    page = yield from call(
        pb.ListAccessPricesRequest, publication=market.clearing, page={"size": 1}
    )
    fields: dict[str, Any] = {
        name: {
            bus.key: {way.key: way.value for way in bus.value}
            for bus in getattr(page.periods[0], name)
        }
        for name in ("phase_injection_price", "delta_injection_price")
    }
    return AuctionPeriod.model_construct(**fields)


def _target(stated: Place, connections: AuctionPeriod) -> str:
    place = connections.place_of(stated)
    is_whole = place == connections.place_of(Place(stated.bus))
    return fitted(f"bus:{place.bus}" + ("" if is_whole else f":{place.phases}:{place.connection}"))
