"""The shedding and spilling that only the limits on trade at the substation cause."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.core.blocks import Block
from feedermarket.core.errors import in_periods
from feedermarket.core.phrases import amount
from feedermarket.core.schema import MAX_MAGNITUDE
from feedermarket.dayahead.balancing.balancer import Balanced
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.period_model import PeriodModel
from feedermarket.numerics.tolerances import WATT_MW

# A smaller share of all that is scheduled is the far tail of a distribution, and no news.
_LEAST_SHARE = 1e-5


class Avoidable(NamedTuple):
    """Means over scenarios. The spill is split by whether a higher export limit is needed too."""

    shed_mw: float = 0.0
    spill_mw: float = 0.0
    spill_past_export_mw: float = 0.0


def avoidable(model: PeriodModel, balanced: Balanced, output_mw: Floats) -> Avoidable:
    """Balances again with trade unlimited, at its own prices or else at the day-ahead ones."""
    trade, (shed_mw, spill_mw) = model.period.trade, _curtailed_mw(model, balanced)
    least_mw = max(WATT_MW, _LEAST_SHARE * np.abs(balanced.schedule.energy_mw).sum())
    if max(shed_mw.mean(), spill_mw.mean()) < least_mw:
        return Avoidable()
    bought, sold = trade.balancing_purchase, trade.balancing_sale
    purchase_price = (
        bought.price if bought else max(trade.wholesale_price, sold.price if sold else -np.inf)
    )
    sale_price = min(sold.price if sold else trade.export_price, purchase_price)
    # More than any scenario could trade, but not so much that it costs digits.
    offers, schedule = model.offers, balanced.schedule
    ample_mw = (
        output_mw.sum(axis=1).max() + np.abs(schedule.energy_mw).sum() + offers.blocks.mw.sum()
    )
    ample_mw = min(2 * ample_mw, MAX_MAGNITUDE)
    lifted = {
        "balancing_purchase": Block(mw=ample_mw, price=purchase_price),
        "balancing_sale": Block(mw=ample_mw, price=sale_price),
        "export_limit_mw": trade.export_limit_mw + ample_mw,
    }
    period = model.period.altered(trade=trade.model_copy(update=lifted))
    free = PeriodModel(period, model.linearisation, lockstep=model.lockstep)
    some = np.flatnonzero(np.maximum(shed_mw, spill_mw) > WATT_MW)
    again = free.balance(schedule, output_mw[some])
    still_shed_mw, still_spilled_mw = _curtailed_mw(free, again)
    unshed_mw = np.maximum(shed_mw[some] - still_shed_mw, 0)
    unspilled_mw = np.maximum(spill_mw[some] - still_spilled_mw, 0)
    traded_mw = (
        again.action_mw[:, free.offers.trades] @ free.offers.actions.sign[free.offers.trades]
    )
    past_mw = np.clip(-schedule.position_mw - traded_mw - trade.export_limit_mw, 0, unspilled_mw)
    means_mw = (mw.sum() / len(output_mw) for mw in (unshed_mw, unspilled_mw - past_mw, past_mw))
    return Avoidable(*(float(mw) if mw >= least_mw else 0.0 for mw in means_mw))


def trade_advice(case: Case, periods: Sequence[Avoidable], how: str = "") -> Iterator[str]:
    """Each cause once, with the periods it holds in and the key that lifts it."""
    fixed = "the purchase at the substation is fixed a day ahead, and the DSO"
    no_sale = " and `balancing_sale`" * (case.balancing_sale is None)
    causes = (
        ("load is shed", f"{fixed} cannot buy more to cover a shortfall", "`balancing_purchase`"),
        ("output is spilled", f"{fixed} cannot sell back a surplus", "`balancing_sale`"),
        ("output is spilled", "the DSO may not export it", f"`export_limit_mw`{no_sale}"),
    )
    for (what, why, keys), by_period in zip(causes, zip(*periods, strict=True), strict=True):
        if numbers := [number for number, mw in enumerate(by_period, 1) if mw]:
            yield (
                f"{how}{amount(sum(by_period) * case.period_hours, 'MWh')} of {what} in "
                f"{in_periods(numbers)}, though the lines have room: {why}; to change that, "
                f"set or raise {keys}"
            )


def _curtailed_mw(model: PeriodModel, balanced: Balanced) -> tuple[Floats, Floats]:
    """By scenario: what is shed, and what is spilled."""
    offers, action_mw = model.offers, balanced.action_mw
    return action_mw[:, offers.sheds].sum(axis=1), action_mw[:, offers.spills].sum(axis=1)
