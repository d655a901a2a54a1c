"""A market's price floor and cap."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.core.errors import in_periods
from feedermarket.core.money import LEAST_PRICE
from feedermarket.core.schema import Fault, is_number, peek


def floor_above_cap(data: object) -> Iterator[Fault]:
    floor, cap = peek(data, "price_floor"), peek(data, "price_cap")
    if is_number(floor) and is_number(cap) and floor > cap:
        yield ("price_floor",), f"{floor} is above price_cap, {cap}"


def settled_prices(
    terms: object, price: Floats | float, reactive_price: Floats | float, q_ratio: Floats | float
) -> tuple[Any, Any]:
    """The prices that a resource is settled at, under a record's `price_floor` and `price_cap`.

    The price per MWh is held within them, and so is its sum with what the Mvar of each MWh earn.
    """
    floor, cap = peek(terms, "price_floor"), peek(terms, "price_cap")
    if floor is None and cap is None:
        return price, reactive_price
    limits = -math.inf if floor is None else floor, math.inf if cap is None else cap
    limited = np.clip(price, *limits)
    with_reactive = limited + q_ratio * reactive_price
    beyond = with_reactive - np.clip(with_reactive, *limits)
    return limited, reactive_price - beyond / np.where(q_ratio, q_ratio, 1)


def price_warnings(periods: Sequence[Any], key: str) -> Iterator[str]:
    """Where the prices by bus under `key` are set by the penalty, or are not those settled at."""
    if by_penalty := [period.period for period in periods if period.penalty_part]:
        yield (
            f"{in_periods(by_penalty)}: no offer was left to balance the feeder, so prices are set "
            "wholly or in part by the penalty, imbalance_cost"
        )
    for side, term, sign in (
        ("below the floor", "price_floor", -1),
        ("above the cap", "price_cap", 1),
    ):
        if periods and (limit := getattr(periods[0], term)) is not None:
            beyond = [
                period.period
                for period in periods
                if any(
                    sign * (price - limit) > LEAST_PRICE for price in getattr(period, key).values()
                )
            ]
            if beyond:
                what = f"some prices are {side}, so participants settle at {limit:g}"
                yield f"{in_periods(beyond)}: {what}"
