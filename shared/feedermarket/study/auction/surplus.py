"""Fig. 4 of the auction: surplus against the aggregators' share of customers and their generation.

The file's households are a share of 1. The utility's range stays as the file gives it.
"""

from itertools import product

from feedermarket.access.period import ClearedPeriod
from feedermarket.study.auction.subject import AuctionSubject, scaled
from feedermarket.study.finding import Chart, Outcome, Row, trend

_SHARES = 0.2, 0.4, 0.6, 0.8, 1.0
_GENERATION = 0.25, 0.5, 1.0, 1.5
_FIGURES = {
    "social_surplus": "Social surplus",
    "aggregator_profit": "The aggregators' profit",
    "auction_surplus": "The auction's own surplus",
}


def run(subject: AuctionSubject) -> Outcome:
    grid, auctions = list(product(_GENERATION, _SHARES)), []
    for multiple, share in grid:
        varied = [scaled(a, generation=multiple, households=share) for a in subject.aggregators()]
        auctions.append(subject.auction.model_copy(update={"aggregators": tuple(varied)}))
    rows = [
        {"generation_multiple": multiple, "customer_share": share, "status": sale.status}
        | (_surpluses(sale.cleared) if sale.cleared else {})
        for (multiple, share), sale in zip(grid, subject.sell("surplus", auctions), strict=True)
    ]
    summary = " ".join(
        f"{name} {trend(rows, column, 'customer_share', 'generation_multiple')} with the share, "
        f"and {trend(rows, column, 'generation_multiple', 'customer_share')} with generation."
        for column, name in _FIGURES.items()
    )
    charts = [
        Chart(
            name,
            "customer_share",
            "Share of the file's households",
            {column: ""},
            f"Surplus ({subject.units.money_unit} per period)",
            by="generation_multiple",
            legend="Generation × {}",
        )
        for column, name in _FIGURES.items()
    ]
    return Outcome(rows, summary, charts)


def _surpluses(cleared: ClearedPeriod) -> Row:
    """The paper's surpluses include the constant in (8), which no bid does."""
    result, constants = cleared.result, cleared.profit_without_access
    constant = sum(constants.values())
    gained = sum(a.value - a.payment for a in result.awards if a.participant in constants)
    return {
        "social_surplus": result.surplus + constant,
        "aggregator_profit": gained + constant,
        "auction_surplus": result.surplus,
        "profit_without_access": constant,
    }
