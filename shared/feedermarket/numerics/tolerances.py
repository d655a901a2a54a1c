"""How small is nothing: each tolerance that the markets share, with its reason."""

from typing import NamedTuple

# What HiGHS is held to, in rows and in duals. Household loads are fractions of a kW, so its own
# 1e-7 would be coarse.
SOLVER_TOLERANCE = 1e-9
# Power that has been through a solve and a sweep of the network carries a digit more of error.
NEGLIGIBLE_MW = 1e-8
# A balance or a limit is missed only beyond this, since one held to NEGLIGIBLE_MW is still kept.
MISSED_MW = 1e-7
# A scenario's price is a dual over its probability, which magnifies the dual's error.
NEGLIGIBLE_PRICE = 1e-7
# Costs are sums of many terms, so two are the same when they differ by this share.
SAME_COST_SHARE = 1e-9
# No meter reads finer than a watt, and no figure is shown finer.
WATT_MW = 1e-6


def is_no_dearer(cost: float, other: float) -> bool:
    return cost - other <= SAME_COST_SHARE * (1 + abs(cost))


class Leeway(NamedTuple):
    """How far from a limit: in pu of voltage, and as a share of a line's rating."""

    voltage_pu: float
    rating_share: float


# Under an AC power flow a limit counts as broken beyond this: the last digit that a DSO reads.
BROKEN = Leeway(1e-4, 1e-3)
# A day-ahead schedule's model must be this right, which leaves room for settlement's own error.
SCHEDULE_LEEWAY = Leeway(4e-5, 4e-4)
# Scenarios are balanced on a tangent taken elsewhere, so they may stray further. It is within the
# 0.001 pu that a result counts as near.
SCENARIO_LEEWAY = Leeway(6e-4, 5e-3)
# Access is priced on what is left of a limit, so that room must settle far more finely.
ACCESS_LEEWAY = Leeway(2e-7, 1e-5)
