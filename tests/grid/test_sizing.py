"""The limits that a starter case widens."""

import numpy as np
from pytest import approx

from feedermarket.grid.sizing import Sizing
from tests.support.markets.small_markets import market


def test_a_rating_is_widened_until_its_polygon_just_holds_the_flow():
    # A capacitor's Mvar meet a corner of the polygon, which lies on the circle.
    feeder = market(line={"max_mva": 1}, band=(0.5, 1.5)).feeder
    buses = feeder.buses[0], feeder.buses[1].model_copy(update={"shunt_mvar": 5})
    sizing = Sizing(feeder.model_copy(update={"buses": buses, "base_mva": 1e6}))
    sizing.fit_load(np.zeros((2, 2)), [])
    assert sizing.feeder.branches[0].max_mva == approx(5, abs=1.5e-3)
