import pytest

from tests.support import elm


@pytest.fixture
def feeder(client, name):
    elm.set_up(client, name)
    return name


@pytest.fixture
def opened(client, feeder):
    """Opens a market with some bids, and returns its id."""

    def opened(*bids, suffix="", **fields):
        market = feeder + suffix
        client.open_market(elm.terms(market, feeder, **fields))
        client.set_wholesale_prices(market, [30, 60])
        client.put_forecast(market, elm.forecast())
        client.submit_bids(market, bids)
        return market

    return opened
