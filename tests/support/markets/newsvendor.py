"""A market whose true optimum is known in closed form, and how often certificates of it hold.

One solar site with clipped normal output ξ serves a 6 MW town, beside 2 MW of base generation at 10
and a peaker that holds reserve. For a scheduled r, the market buys 4 − r
wholesale, covers a deficit with reserve, and spills a surplus:

    cost(r) = 20 + 30 (4 − r) + 60 E[(r − ξ)⁺] + 5 E[(ξ − r)⁺]

This is a newsvendor problem: r is the 35/65 quantile of ξ, or the policy's β q(1 − ε) if more.
"""

from collections import Counter
from statistics import NormalDist

from feedermarket.dayahead.clearing import clear
from feedermarket.dayahead.options import Options
from tests.support.markets.small_markets import generator, load, market, solar

OUTPUT, CAPACITY_MW = NormalDist(1.0, 0.3), 1.6
CLAIMS = "lower_bound", "upper_bound", "gap", "policy", "all"


def newsvendor(beta, epsilon, periods=1):
    return market(
        load("town", 6),
        generator("base", 2, 10),
        generator("peaker", 3, 90, reserve_increase={"mw": 3, "price": 60}),
        solar("pv", OUTPUT.mean, OUTPUT.stdev, CAPACITY_MW),
        utilization={"beta": beta, "epsilon": epsilon},
        periods=periods,
    )


def _above(level_mw):
    """E[(x − level)⁺] for the unclipped output x."""
    z = (level_mw - OUTPUT.mean) / OUTPUT.stdev
    return OUTPUT.stdev * (NormalDist().pdf(z) - z * NormalDist().cdf(-z))


def surplus_mw(scheduled_mw):
    return _above(scheduled_mw) - _above(CAPACITY_MW)


def deficit_mw(scheduled_mw):
    return surplus_mw(scheduled_mw) + scheduled_mw - surplus_mw(0)


def true_cost(scheduled_mw):
    balancing = 60 * deficit_mw(scheduled_mw) + 5 * surplus_mw(scheduled_mw)
    return 20 + 30 * (4 - scheduled_mw) + balancing


def true_requirement_mw(beta, epsilon):
    return beta * min(OUTPUT.inv_cdf(1 - epsilon), CAPACITY_MW)


def true_optimum(beta, epsilon):
    return true_cost(max(OUTPUT.inv_cdf(35 / 65), true_requirement_mw(beta, epsilon)))


def claims_held(beta, epsilon, runs, periods=1, **options):
    """In how many seeded runs each claim of the day's certificate was true."""
    case, outcomes = newsvendor(beta, epsilon, periods), []
    for seed in range(runs):
        result = clear(case, Options(seed=seed, **options))
        scheduled_mw = [period.awards["pv"].energy_mw for period in result.periods]
        outcomes.append((result.certificate, sum(map(true_cost, scheduled_mw)), min(scheduled_mw)))
    optimum = periods * true_optimum(beta, epsilon)
    return count_claims(outcomes, optimum, true_requirement_mw(beta, epsilon))


def count_claims(outcomes, optimum, required_mw):
    """An outcome is a certificate, its schedule's true cost and its least scheduled output."""
    held = Counter()
    for certificate, cost, scheduled_mw in outcomes:
        claims = [
            certificate.lower_bound <= optimum,
            certificate.upper_bound >= cost,
            certificate.gap >= cost - optimum,
            scheduled_mw >= required_mw,
        ]
        held.update(dict(zip(CLAIMS, map(int, [*claims, all(claims)]), strict=True)))
    return held
