"""Small results of every kind, shared by the tests of reports."""

import pytest

from feedermarket.access.clearing import clear_auction
from feedermarket.dayahead.clearing import clear
from feedermarket.dayahead.options import Options
from feedermarket.dayahead.settlement.metered import settle
from feedermarket.dayahead.uncertainty.scenarios import Scenarios
from tests.support.markets.auctions import auction, bid
from tests.support.markets.phase_days import on_phases, ring
from tests.support.markets.small_markets import (
    backup,
    battery,
    generator,
    load,
    market,
    outcomes,
    solar,
)


@pytest.fixture(scope="session")
def day():
    """The line carries period 1's load. In period 2 it binds, and gas at 50 sets the price."""
    case = market(
        load("town", [0.5, 3]),
        backup(),
        solar("sun", forecast_mw=0.2, sigma_mw=0.02),
        line={"max_mw": 1},
        buses=3,
        periods=2,
        utilization={"beta": 0.5, "epsilon": 0.2},
    )
    return case, clear(case, Options(samples=30, seed=1))


@pytest.fixture(scope="session")
def settled(day):
    case, result = day
    return case, settle(case, result, Scenarios.single({"sun": [0.2, 0.1]}, 2))


@pytest.fixture(scope="session")
def linked():
    """At 20 the battery takes 1 MW. At 80 it returns 0.81, and hydro fills the export limit."""
    case = market(
        load("town", 0.5),
        battery(),
        generator("hydro", 2, 40),
        periods=2,
        wholesale_price=[20, 80],
        export_limit_mw=1,
        balancing_purchase={"mw": 2, "price": 100},
        deviation_penalty={"price": 10},
    )
    return case, clear(case, scenarios=outcomes(2))


@pytest.fixture(scope="session")
def failed(linked):
    """Hydro delivers none of its 0.69 MW, which is bought at 100."""
    case, result = linked
    return case, settle(case, result, Scenarios.single({"hydro": [0, 0]}, 2))


@pytest.fixture(scope="session")
def sold():
    """1 MW of line. It is not scarce in period 1; in period 2 the bid at 20 sets the price."""
    bids = bid("a", [0.2, 0.6], 40), bid("b", [0.2, 0.8], 20), bid("b", 0.3, 9, "withdrawal")
    market = auction(*bids, line={"max_mw": 1}, periods=2)
    return market, clear_auction(market)


@pytest.fixture(scope="session")
def phased():
    store = battery(bus="ridge", phases="c", charge_mw=0.01, discharge_mw=0.01)
    case = on_phases(store, periods=2, wholesale_price=[20, 40])
    return case, clear(case, scenarios=outcomes(2))


@pytest.fixture(scope="session")
def phases_settled(phased):
    case, result = phased
    return case, settle(case, result, Scenarios.single({"home": [0.01, 0.011]}, 2))


@pytest.fixture(scope="session")
def looped():
    """With a second source at bus 2, each sends the town 1 MW. Only line 1 has a rating."""
    case = ring(sources=[{"bus": "2"}])
    return case, clear(case, scenarios=outcomes())
