"""Figures carried to a day with other periods."""

import numpy as np
import pytest

from feedermarket.api.calendar import plain_day
from feedermarket.api.v1.dayahead_pb2 import Resource
from feedermarket_services.carrying import by_the_clock


@pytest.mark.parametrize(("given", "wanted"), [(5, 60), (10, 60), (5, 15), (60, 360), (5, 720)])
def test_the_mean_of_prices_at_a_cap_is_that_cap(given, wanted):
    source, target = plain_day(given), plain_day(wanted)
    for cap in np.random.default_rng(1).integers(1, 5000, 50).tolist():
        bid = Resource(blocks=[{"price": {"by_period": [cap] * source.periods}}])
        [block] = by_the_clock(bid, source, target).blocks
        assert block.price.by_period == [cap] * target.periods
