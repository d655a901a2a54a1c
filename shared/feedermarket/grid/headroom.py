"""The room that sold access takes from each limit."""

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.core.horizon import at
from feedermarket.grid.radial.network import PURCHASE, Box, Network
from feedermarket.grid.radial.tree import Tree
from feedermarket.grid.sold_access import SoldAccess, q_ratio_of


def access_box(access: SoldAccess, tree: Tree) -> Box:
    """All that the aggregators may do, in a market of one period."""
    range_mw = np.zeros((2, tree.size))
    for sold in access.buses:
        range_mw[:, tree.index[sold.bus]] += -at(sold.withdrawal_mw), at(sold.injection_mw)
    return Box(range_mw[0], range_mw[1], (1, q_ratio_of(access.power_factor)))


def headroom(access: SoldAccess, lossless: Network) -> Floats:
    """Each row's greatest response to any use of the access."""
    taken = lossless.worst_response(access_box(access, lossless.tree))
    taken[PURCHASE] = 0  # Aggregators trade their own energy with the ISO.
    return taken
