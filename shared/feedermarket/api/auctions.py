"""The records of an auction that exist only in the services."""

from feedermarket.access.auction import AccessBid, Auction
from feedermarket.access.metering import Compliance, Profile, check_profiles
from feedermarket.access.results import AuctionResult
from feedermarket.api.terms import AuctionTerms
from feedermarket.core.errors import InputError
from feedermarket.core.money import Statement
from feedermarket.core.schema import Id, Model, unwritten
from feedermarket.execution.tasks import Executor, OnProgress
from feedermarket.grid.connection import spell_connection, spell_phases
from feedermarket.grid.feeder import Feeder
from feedermarket.grid.outages import Outage


def access_bid_id(
    participant: str,
    bus: str,
    direction: str,
    phases: str | None = None,
    connection: str | None = None,
) -> str:
    """`participant/bus/direction`, escaped as in a URL so that no two bids share an id.

    Any phases follow, in one spelling, and then `delta` if that is the connection.
    """
    phases, is_delta = spell_phases(phases), spell_connection(connection) == "delta"
    parts = participant, bus, direction, *filter(None, [phases]), *["delta"] * is_delta
    return "/".join(part.replace("%", "%25").replace("/", "%2F") for part in parts)


class AccessCurve(Model):
    """One bid at each of some buses. An aggregator's bids are mostly alike, and each is large."""

    bid: AccessBid
    buses: tuple[Id, ...]


class AccessSettlement(Compliance):
    """The breaches, with the clearing's statements: access is paid for whether used or not."""

    statements: tuple[Statement, ...]


class AuctionInputs(Model):
    """Everything that decides an auction's run. `metered` is for a settlement."""

    terms: AuctionTerms
    feeder: Feeder
    curves: tuple[AccessCurve, ...]
    metered: tuple[Profile, ...] = ()
    outages: tuple[Outage, ...] = unwritten(())

    def auction(self) -> Auction:
        bids = [
            curve.bid.model_copy(update={"bus": bus})
            for curve in self.curves
            for bus in curve.buses
        ]
        later = {"feeder": self.feeder, "outages": self.outages, "bids": bids}
        return Auction.parse(vars(self.terms) | later)

    def compute(
        self,
        cleared: Model | None = None,
        executor: Executor | None = None,
        on_progress: OnProgress | None = None,
    ) -> AuctionResult | AccessSettlement:
        """The run's outcome. A settlement needs that of the clearing which it settles."""
        # Imported late, so that a client which only bids loads no solver.
        from feedermarket.access.clearing import clear_auction

        if not self.metered:
            return clear_auction(self.auction(), executor=executor, on_progress=on_progress)
        if not isinstance(cleared, AuctionResult):
            raise InputError("a settlement needs the result of its clearing")
        compliance = check_profiles(cleared, self.metered)
        return AccessSettlement(**vars(compliance), statements=cleared.statements)
