"""A balanced equivalent at nominal load: its gaps, its relays at rest, and the limits it breaks."""

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.core.errors import listed
from feedermarket.formats.feeders.circuit import ImportedFeeder
from feedermarket.formats.feeders.opendss.comparison import Solution
from feedermarket.grid.feeder import Feeder
from feedermarket.grid.network import Network, network_of
from feedermarket.grid.places import nominal_load
from feedermarket.numerics.tolerances import BROKEN

# A relay that would move is left this share of the way to the edge of its band.
_WITHIN_BAND = 0.9


def reviewed(imported: ImportedFeeder, solution: Solution, at_rest: bool) -> ImportedFeeder:
    """`at_rest` says that OpenDSS's own controls acted, and settled where the feeder has them."""
    feeder, notes = imported.feeder, list(imported.notes)
    network = network_of(feeder)
    power = -nominal_load(feeder, network.places)
    flow = network.power_flow(*power)
    notes += solution.gap_notes(feeder, network, flow)
    if not flow.solved[0]:
        return ImportedFeeder(feeder, tuple(notes))
    if at_rest and feeder.regulators:
        feeder = _calibrated(feeder, network, flow.at(0), notes)
    # Split ratings lean toward the lossless flow, so that is what a plain feeder is held to.
    excess = network.excess(network.state(*power)) if feeder.is_plain else flow.excess[:, 0]
    rows = np.flatnonzero(excess > network.allowance(BROKEN))
    if broken := list(dict.fromkeys(str(network.limits[row]) for row in rows)):
        notes.append(f"Nominal load breaks {listed(broken)}.")
    return ImportedFeeder(feeder, tuple(notes))


def _calibrated(feeder: Feeder, network: Network, state: Floats, notes: list[str]) -> Feeder:
    """One voltage stands for all phases, so a relay may read what none of OpenDSS's does."""
    controls, errors = network.controls, network.step_effects(state).errors
    wanted = network.called_for(state, controls.least, controls.most, capped=False)
    regulators, moved = list(feeder.regulators), []
    for index in np.flatnonzero(wanted[: len(regulators)]):
        own, error = regulators[index], float(errors[index])
        change_pu = (error - _WITHIN_BAND * np.sign(error)) * own.band_pu / 2
        target_pu = float(f"{own.target_pu + change_pu:.7g}")
        regulators[index] = own.model_copy(update={"target_pu": target_pu})
        moved.append(f"{own.id} by {change_pu:+.4f} pu")
    if moved:
        notes.append(
            "Moved regulators' targets so that at nominal load they rest where OpenDSS's do: "
            f"{listed(moved)}."
        )
    return feeder.model_copy(update={"regulators": tuple(regulators)})
