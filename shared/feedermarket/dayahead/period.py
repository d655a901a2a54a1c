"""One period of a day, in plain numbers."""

from functools import cached_property
from typing import Self

import numpy as np

from feedermarket.core.arrays import Packed
from feedermarket.core.errors import Shortfall
from feedermarket.core.horizon import Instant
from feedermarket.core.schema import Model
from feedermarket.dayahead.case import Case, Correlation, Utilization, as_matrix
from feedermarket.dayahead.resources import PeriodResource
from feedermarket.dayahead.resources.base import CurtailmentCosts
from feedermarket.dayahead.resources.shared import SharedResources
from feedermarket.dayahead.trade import Trade
from feedermarket.dayahead.uncertainty.sampling import Distribution
from feedermarket.dayahead.uncertainty.scenarios import Scenarios
from feedermarket.grid.ac_check import AcCheck
from feedermarket.grid.ac_report import NetworkModel
from feedermarket.grid.feeder import Feeder, SharedFeeder
from feedermarket.grid.sold_access import SoldAccess, positions_when_sold


class Period(Model):
    """All that a task needs of a case. Its buses, branches and resources are sorted by id."""

    # Counted from 1.
    number: int
    start: Instant
    minutes: int
    network_model: NetworkModel
    feeder: SharedFeeder
    access: SoldAccess[float] | None
    trade: Trade
    curtailment_costs: CurtailmentCosts
    imbalance_cost: float
    utilization: Utilization[float]
    resources: SharedResources
    forecast_correlation: Correlation
    load_correlation: float
    # Equally likely outcomes, scenarios by `uncertain`, that stand in for the forecasts.
    outcomes_mw: Packed | None = None
    price_floor: float | None = None
    price_cap: float | None = None
    # In settlement: other resources whose readings are columns of its one scenario.
    metered: frozenset[str] = frozenset()

    @classmethod
    def of(
        cls, case: Case, index: int, outcomes: Scenarios | None = None, alone: Case | None = None
    ) -> Self:
        """The period of a case that is counted `index` from 0. `alone` is `case.period(index)`."""
        alone = alone or case.period(index)
        outcomes_mw = None
        if outcomes is not None:
            most_mw = case.outage_mw(index)
            limits_mw = [most_mw.get(unit.id, np.inf) for unit in alone.uncertain]
            outcomes_mw = np.minimum(outcomes.of(alone, index), limits_mw)
        period = cls(
            number=index + 1,
            start=alone.start,
            minutes=case.period_minutes,
            network_model=case.network_model,
            feeder=alone.feeder,
            access=alone.access,
            trade=Trade(
                wholesale_price=alone.wholesale_price,
                export_price=alone.wholesale_price
                if alone.export_price is None
                else alone.export_price,
                export_limit_mw=alone.export_limit_mw,
                balancing_purchase=alone.balancing_purchase,
                balancing_sale=alone.balancing_sale,
            ),
            load_correlation=case.load_correlation,
            curtailment_costs=(alone.spill_cost, alone.shed_cost),
            imbalance_cost=case.imbalance_cost,
            utilization=alone.utilization,
            resources=alone.resources,
            forecast_correlation=alone.forecast_correlation,
            outcomes_mw=outcomes_mw,
            price_floor=case.price_floor,
            price_cap=case.price_cap,
        )
        if case.network_model == "linear" and (case.feeder.regulators or case.feeder.capacitors):
            return period.altered(feeder=period._feeder_at_forecast())
        return period

    def _feeder_at_forecast(self) -> Feeder:
        """The linear model has no passes, so its controls are set before anything is dispatched."""
        check = AcCheck(self.feeder)
        if (sold_at := positions_when_sold(self.access, check.network.controls)) is not None:
            return check.network.controls.restated(sold_at)
        offered_mw = np.array([u.offer(self.curtailment_costs).fixed_mw for u in self.resources])
        mw = offered_mw * [not unit.takes_instructions for unit in self.resources]
        mw[[self.is_uncertain(unit) for unit in self.resources]] = self.distribution.mean_mw
        mw *= [unit.sign for unit in self.resources]
        outlet_mw = self.trade.export_limit_mw - mw[mw < 0].sum()
        mw[mw > 0] *= min(outlet_mw / (mw[mw > 0].sum() or 1), 1)
        power = np.zeros((2, len(check.network.places)))
        for unit, own_mw in zip(self.resources, mw, strict=True):
            power[:, check.network.places.index(unit)] += own_mw, own_mw * unit.q_ratio
        check.steering.act(*power)
        return check.network.controls.restated(check.steering.positions)

    def altered(self, **fields: object) -> Self:
        """A copy with other fields, which unlike `model_copy` keeps nothing that was cached."""
        return type(self)(**{name: getattr(self, name) for name in Period.model_fields} | fields)

    @property
    def hours(self) -> float:
        return self.minutes / 60

    def is_uncertain(self, unit: PeriodResource) -> bool:
        return bool(unit.uncertainty) or unit.id in self.metered

    @cached_property
    def uncertain(self) -> tuple[PeriodResource, ...]:
        """The resources that are the columns of its scenarios."""
        return tuple(filter(self.is_uncertain, self.resources))

    @cached_property
    def distribution(self) -> Distribution:
        units = self.uncertain
        mean_mw, sigma_mw, clip_mw = np.array([u.uncertainty for u in units]).reshape(-1, 3).T
        sign = np.array([unit.sign for unit in units], dtype=float)
        correlation = np.zeros((len(units), len(units)))
        for among, given in (
            (sign > 0, self.forecast_correlation),
            (sign < 0, self.load_correlation),
        ):
            correlation[np.ix_(among, among)] = as_matrix(given, among.sum())
        return Distribution(
            self.number, sign, mean_mw, sigma_mw, clip_mw, correlation, self.outcomes_mw
        )

    @property
    def renewable_distribution(self) -> Distribution:
        return self.distribution.of(np.flatnonzero([u.counted_by_policy for u in self.uncertain]))

    def shortfall(
        self, requirement: str, amount: float, unit: str, bids: tuple[str, ...] = ()
    ) -> Shortfall:
        start = self.start.isoformat()
        return Shortfall(self.number, start, requirement, float(amount), unit, bids=bids)


def day_periods(case: Case, outcomes: Scenarios | None = None) -> list[Period]:
    return [Period.of(case, index, outcomes) for index in range(case.periods)]
