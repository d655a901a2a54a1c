"""A simple solar plant: level panels behind an inverter."""

import numpy as np

from feedermarket.core.arrays import Floats

PANELS_PER_INVERTER = 1.2
LOSSES = 0.14
POWER_LOST_PER_KELVIN = 0.004
# Cells run 25 K above the air at 800 W/m².
KELVIN_PER_W_M2 = 25 / 800


def share_of_capacity(ghi_w_m2: Floats, air_c: Floats) -> Floats:
    """Output as a share of the inverter's rating, from global horizontal irradiance."""
    cell_c = air_c + KELVIN_PER_W_M2 * ghi_w_m2
    panels = ghi_w_m2 / 1000 * (1 - POWER_LOST_PER_KELVIN * (cell_c - 25))
    return np.clip(PANELS_PER_INVERTER * (1 - LOSSES) * panels, 0, 1)
