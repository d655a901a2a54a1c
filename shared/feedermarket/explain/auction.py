"""Why a bus's two prices of access are what they are."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from feedermarket.access.auction import DIRECTIONS, Auction, Direction
from feedermarket.access.bid_stack import Bidder
from feedermarket.access.bidding import bid_curve
from feedermarket.access.limit_rows import RobustRows
from feedermarket.access.results import AuctionPeriod, AuctionResult
from feedermarket.core.plain_data import tidy
from feedermarket.core.series import at
from feedermarket.explain import common
from feedermarket.explain.records import ExplainedPrice, Explanation, MarginalOffer
from feedermarket.grid.places import Place
from feedermarket.numerics.tolerances import SOLVER_TOLERANCE


def explain_auction(
    auction: Auction,
    result: AuctionResult,
    bus: str,
    period: int,
    *,
    participant: str = "",
    phases: str | None = None,
    connection: str | None = None,
) -> Explanation:
    """Explain a bus's prices in a period, counted from 1, to the operator or to a participant.

    With `phases` or `connection`, it is the price of what is connected so.
    """
    asked = Place(bus, phases, connection)
    place = common.check_question(auction.feeder, auction.periods, asked, period)
    cleared = result.periods[period - 1]
    limits = RobustRows(auction.period(period - 1))
    index = limits.places.index
    rows, row_prices = common.priced_rows(limits.network, cleared.binding_limits)
    # Limits by directions by places. Under AC too, all but a few rows have the no-load slopes.
    amounts = row_prices[:, None] * limits.coefficients(rows)
    amounts = amounts.reshape(len(rows), 2, len(limits.places))
    marginal = list(_marginal_bids(auction, cleared))

    def explained(side: int, direction: Direction) -> ExplainedPrice:
        here, price = amounts[:, side, index(place)], cleared.price_at(place, direction)
        # A bid bears on this price if it is for the same access, or competes for the same limit.
        competes = amounts[here > SOLVER_TOLERANCE].sum(axis=0) > SOLVER_TOLERANCE
        competes[side, index(place)] = True
        bids = (bid for bid in marginal if competes[DIRECTIONS.index(bid.kind), index(bid)])
        parts = vars(cleared.parts_at(place, direction))
        offered = common.port_prices(cleared, f"{direction}_price", bus)
        return ExplainedPrice(
            product=direction,
            price=price,
            parts=parts,
            limits=common.contributions(
                cleared.binding_limits, here, parts, result.network_model, participant
            ),
            marginal_offers=common.shown(bids, participant, bus, price),
            phase_prices={k: own for k, own in offered["phase_prices"].items() if len(k) == 1},
            delta_prices={k: own for k, own in offered["delta_prices"].items() if len(k) == 2},
        )

    return Explanation(
        **place._asdict(),
        period=period,
        start=cleared.start,
        network_model=result.network_model,
        participant=participant,
        prices=[explained(side, direction) for side, direction in enumerate(DIRECTIONS)],
    )


def _marginal_bids(auction: Auction, cleared: AuctionPeriod) -> Iterator[MarginalOffer]:
    """An award fills its bidder's steps from the highest price down."""
    steps = _steps(auction, cleared.period - 1)
    for award in cleared.awards:
        for direction in DIRECTIONS:
            left_mw = getattr(award, f"{direction}_mw")
            own = steps[Bidder.of(award), award.bus, direction]
            for price, mw in sorted(own.items())[::-1]:
                if common.is_partial(left_mw, mw):
                    yield MarginalOffer(
                        participant=award.participant,
                        kind=direction,
                        bus=award.bus,
                        offered_mw=mw,
                        accepted_mw=tidy(left_mw),
                        price=price,
                        bus_price=cleared.price_at(award, direction),
                        phases=award.phases,
                        connection=award.connection,
                    )
                if (left_mw := left_mw - mw) <= 0:
                    break


def _steps(auction: Auction, period: int) -> dict[tuple[Bidder, str, str], dict[float, float]]:
    """By bidder, bus and direction: the MW bid at each price."""
    steps = defaultdict[tuple[Bidder, str, str], dict[float, float]](lambda: defaultdict(float))
    for bid in auction.bids:
        own = steps[Bidder.of(bid), bid.bus, bid.direction]
        for block in bid.blocks:
            own[at(block.price, period)] += at(block.mw, period)
    for aggregator in auction.aggregators:
        curve = bid_curve(aggregator, period, auction.period_hours)
        for bus in aggregator.buses:
            own = steps[Bidder.of(aggregator), bus, curve.direction]
            for mw, price in np.column_stack([curve.mw, curve.price]).tolist():
                own[price] += mw
    return steps
