"""A period on one linear model of the network: what every task works from."""

from functools import cached_property

from feedermarket.core.arrays import Floats
from feedermarket.dayahead.balancing.balancer import Balanced, Balancer
from feedermarket.dayahead.period import Period
from feedermarket.dayahead.problem.limit_rows import LimitRows, Linearisation
from feedermarket.dayahead.problem.offers import LinkPrices, Offers
from feedermarket.dayahead.problem.schedule import Schedule


class PeriodModel:
    """With no linearisation it is lossless. What it learns on one sample speeds up the next."""

    def __init__(
        self,
        period: Period,
        linearisation: Linearisation | None = None,
        link_prices: LinkPrices | None = None,
        *,
        lockstep: bool = False,
    ) -> None:
        self.period, self.linearisation, self._link_prices = period, linearisation, link_prices
        self.lockstep = lockstep
        self._balancers: dict[float, Balancer] = {}

    @cached_property
    def offers(self) -> Offers:
        offers = Offers.of(self.period)
        return offers.with_link_prices(self._link_prices) if self._link_prices else offers

    @cached_property
    def limits(self) -> LimitRows:
        return LimitRows(self.period, self.linearisation)

    def balancer(self, penalty: float) -> Balancer:
        if penalty not in self._balancers:
            self._balancers[penalty] = Balancer(self.offers, self.limits, penalty)
        return self._balancers[penalty]

    def balance(
        self, schedule: Schedule, output_mw: Floats, penalty: float | None = None
    ) -> Balanced:
        """By default, what cannot be balanced is charged the period's imbalance cost."""
        balancer = self.balancer(penalty or self.period.imbalance_cost)
        return balancer.balance(schedule, output_mw, lockstep=self.lockstep)
