"""Fig. 2 of the auction: each aggregator's marginal bid, at several levels of generation."""

from itertools import accumulate
from operator import itemgetter

from feedermarket.access.aggregator import Aggregator
from feedermarket.access.auction import Direction
from feedermarket.access.bidding import bid_curve
from feedermarket.core.schema import Model
from feedermarket.execution.tasks import Task
from feedermarket.study.auction.subject import AuctionSubject, generation_kw, scaled
from feedermarket.study.finding import Chart, NotApplicableError, Outcome, Row, span

_GENERATION = 0.5, 1.0, 1.5


class Steps(Model):
    direction: Direction
    mw: tuple[float, ...]
    price: tuple[float, ...]


class BidTask(Task[Steps]):
    aggregator: Aggregator
    hours: float

    def run(self) -> Steps:
        direction, mw, price = bid_curve(self.aggregator, 0, self.hours)
        return Steps(direction=direction, mw=mw.tolist(), price=price.tolist())


def run(subject: AuctionSubject) -> Outcome:
    variants = [
        scaled(aggregator, generation=multiple)
        for aggregator in subject.aggregators()
        for multiple in (_GENERATION if generation_kw(aggregator, 0) else [1.0])
    ]
    tasks = [BidTask(aggregator=each, hours=subject.auction.period_hours) for each in variants]
    rows: list[Row] = []
    openings: dict[str, list[Row]] = {"withdrawal": [], "injection": []}
    for aggregator, steps in zip(variants, subject.runner.run("bids", tasks), strict=True):
        mean_kw = generation_kw(aggregator, 0) / sum(g.households for g in aggregator.groups)
        bidder = {
            "curve": f"{aggregator.participant}, {mean_kw:.3g} kW",
            "participant": aggregator.participant,
            "generation_kw": mean_kw,
        }
        rows += [
            bidder | {"access_mw": end_mw - mw / 2, "step_mw": mw, f"{steps.direction}_bid": price}
            for end_mw, mw, price in zip(accumulate(steps.mw), steps.mw, steps.price, strict=True)
        ]
        if steps.price:
            openings[steps.direction].append({"kw": mean_kw, "price": steps.price[0]})
    if not rows:
        raise NotApplicableError(f"access is worth nothing to them in period {subject.number}")
    sides = {direction: bids for direction, bids in openings.items() if bids}
    summary = " ".join(
        f"Households that generate {span(bids, 'kw', '.3g')} kW bid "
        f"{span(bids, 'price', subject.units.money)} per MW and hour for their first {direction}, "
        f"and most at {max(bids, key=itemgetter('price'))['kw']:.3g} kW."
        for direction, bids in sides.items()
    )
    charts = [
        Chart(
            f"Bids for {direction}",
            "access_mw",
            f"Access at a bus ({subject.units.power_unit})",
            {f"{direction}_bid": ""},
            f"Marginal bid ({subject.units.access_price_unit})",
            by="curve",
        )
        for direction in sides
    ]
    return Outcome(rows, summary, charts)
