"""Brings a day-ahead book into line with how its resources are registered and what is out."""

import numpy as np

from feedermarket.api.convert import plain_data
from feedermarket.api.v1 import bids_pb2
from feedermarket.client import AsyncClient
from feedermarket.client.plans import paged
from feedermarket.core.errors import listed
from feedermarket.dayahead.resources import KINDS
from feedermarket.grid.outages import Outage
from feedermarket.numerics.tolerances import SOLVER_TOLERANCE
from feedermarket_services.buses import Buses, stated_connection
from feedermarket_services.carrying import as_registered
from feedermarket_services.clearing.sources import Gathered


async def reconcile(gathered: Gathered, peers: AsyncClient) -> None:
    """A bid was checked when it came, and its resource may have changed since."""
    terms, buses = gathered.terms, Buses.of(gathered.feeder)
    which = {"feeder_id": terms.feeder_id, "time": terms.horizon.start}
    units = await peers.execute(paged(bids_pb2.ListResourcesRequest, "resources", **which))
    registered = {unit.id: unit for unit in units}
    book, deratings, changes = [], [], []
    for revision in gathered.book:
        bid, unit = revision.bid.resource, registered.get(revision.bid_id)
        moved = as_registered(bid, unit, buses)
        size_mw = float(np.max(KINDS[bid.kind].size_mw(plain_data(bid))))
        is_too_large = unit and size_mw > unit.capacity_mw + SOLVER_TOLERANCE
        if not (unit and moved):
            cause = "changed owner" if unit else "retired"
            changes.append((bid, f"is left out, since the resource has {cause}"))
        elif is_too_large and not unit.capacity_mw:
            changes.append((bid, "is left out, since the resource is now registered at 0 MW"))
        else:
            if moved is not bid:
                changes.append((moved, f"is taken at bus {moved.bus!r} and for its present owner"))
                revision = bids_pb2.BidRevision(
                    by_participant=revision.by_participant, bid=bids_pb2.Bid(resource=moved)
                )
            if is_too_large:
                reason = f"now registered at {unit.capacity_mw:g} MW"
                changes.append((moved, f"is cut to size, since the resource is {reason}"))
                deratings.append(Outage(resource=bid.id, max_mw=unit.capacity_mw, reason=reason))
            book.append(revision)
    remarks = [(bid.participant, f"the bid for {bid.id!r} {what}") for bid, what in changes]
    # A remark does not name the phases, which may be all that a further change alters.
    connections = filter(None, (stated_connection(bid) for bid, _ in changes))
    gathered.mark("registrations", [*remarks, *connections])
    gathered.remarks += remarks
    gathered.warnings += (text for _, text in remarks)

    bidding = {revision.bid.resource.id for revision in book}
    gathered.book = book
    gathered.outages = [own for own in gathered.outages if own.branch or own.resource in bidding]
    gathered.deratings = deratings
    if absent := [
        u.id for u in units if u.kind == "fixed_load" and u.capacity_mw and u.id not in bidding
    ]:
        gathered.warnings.append(f"these fixed loads have no bid: {listed(absent)}")
