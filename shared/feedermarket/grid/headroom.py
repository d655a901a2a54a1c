"""The room that sold access takes from each limit."""

import numpy as np

from feedermarket.grid.limits import Box
from feedermarket.grid.network import Network
from feedermarket.grid.sold_access import SoldAccess, q_ratio_of


def access_box(access: SoldAccess[float], network: Network) -> Box:
    """All that the aggregators may do in a period. They trade that energy with the ISO."""
    least_mw, most_mw = np.zeros((2, len(network.buses)))
    for sold in access.buses:
        least_mw[network.buses[sold.bus]] -= sold.withdrawal_mw
        most_mw[network.buses[sold.bus]] += sold.injection_mw
    return Box(least_mw, most_mw, (1, q_ratio_of(access.power_factor)))


def with_headroom(lossless: Network, access: SoldAccess[float] | None) -> Network:
    """Each row drawn in by its greatest response to any use of the access."""
    if access is None:
        return lossless
    return lossless.tightened(lossless.worst_response(access_box(access, lossless)))
