"""The Mvar at which generators hold their voltages at nominal load, as a power flow finds them.

A market has no voltage control, so these become part of the nominal load.
"""

from collections.abc import Mapping

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.core.errors import listed
from feedermarket.grid.feeder import Feeder
from feedermarket.grid.limits import Limit
from feedermarket.grid.network import network_of
from feedermarket.grid.places import nominal_load

_TOLERANCE_PU = 1e-9
_MOST_STEPS = 60
_LEAST_STRIDE = 1 / 32


def holding_voltages(feeder: Feeder, held_pu: Mapping[str, float], notes: list[str]) -> Feeder:
    sources = {source.bus for source in feeder.all_sources}
    if not (held_pu := {bus: pu for bus, pu in held_pu.items() if bus not in sources}):
        return feeder
    if (mvar := _nominal_mvar(feeder, held_pu)) is None:
        notes.append(
            "Found no power flow in which the generators hold their voltages, so they give the "
            f"Mvar that the file states: buses {listed(held_pu)}."
        )
        return feeder
    notes.append(
        "Gave generators the constant Mvar that holds their voltages at nominal load, whatever "
        f"their limits: buses {listed(held_pu)}."
    )
    buses = tuple(
        bus.model_copy(update={"nominal_mvar": own}) if bus.id in held_pu else bus
        for bus, own in zip(feeder.buses, mvar.tolist(), strict=True)
    )
    return feeder.model_copy(update={"buses": buses})


def _nominal_mvar(feeder: Feeder, held_pu: Mapping[str, float]) -> Floats | None:
    """By Newton's method, in shorter strides from no load where the power flow has no solution."""
    network = network_of(feeder)
    row_of = {limit: row for row, limit in enumerate(network.limits)}
    rows = np.array([row_of[Limit("voltage_max", bus)] for bus in held_pu])
    at, scale = [network.buses[bus] for bus in held_pu], network.scale[rows]
    ceiling_pu = np.array([feeder.buses[place].v_max_pu for place in at])
    wanted = scale * (np.array(list(held_pu.values())) ** 2 - ceiling_pu**2)
    goal, injected = -nominal_load(feeder, network.places), np.zeros((2, len(network.places)))
    tangent, excess, stride = network, network.excess(network.state(*injected)), 1.0
    for _ in range(_MOST_STEPS):
        step = goal - injected
        step[1, at] = 0
        missing = wanted - (excess + tangent.response(*step))[rows]
        if np.allclose(step, 0, atol=1e-12) and np.abs(missing / scale).max() < _TOLERANCE_PU:
            return np.asarray(-injected[1])
        step[1, at] = np.linalg.lstsq(tangent.sensitivity(rows)[1][:, at], missing)[0]
        while not (flow := network.power_flow(*(injected + stride * step))).solved[0]:
            if (stride := stride / 2) < _LEAST_STRIDE:
                return None
        injected += stride * step
        tangent, excess = network.tangent_at(flow.at(0)), flow.excess[:, 0]
        stride = min(2 * stride, 1)
    return None
