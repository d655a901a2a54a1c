"""What a bus's solved voltages say of its wiring, before its base voltage is known."""

import math
from itertools import combinations, permutations
from typing import NamedTuple

from feedermarket.grid.connection import HIGH_LEG_PU, PHASES

ROOT_3 = math.sqrt(3)
# A node past the phases is the neutral, unless it has this share of the highest voltage.
_NEUTRAL_SHARE = 0.75
# Three phases are all live if the least voltage between two is this share of the greatest.
_EVEN_SHARE = 0.7


class BusVoltages(NamedTuple):
    neutral_kv: complex = 0j
    # The node of a four-wire delta that is on no centre-tapped winding.
    high_leg: int | None = None
    # Where three phases are live: the voltage between two, in voltages to neutral.
    between_phases: float | None = None

    @classmethod
    def of(cls, kv: dict[int, complex]) -> "BusVoltages":
        """From each node's voltage to ground."""
        most_kv = _NEUTRAL_SHARE * max(map(abs, kv.values()))
        spare = (kv[node] for node in sorted(kv) if node > len(PHASES))
        neutral_kv = next((own for own in spare if abs(own) < most_kv), 0j)
        phase_kv = {node: own - neutral_kv for node, own in kv.items() if 0 < node <= len(PHASES)}
        sides = [abs(one - other) for one, other in combinations(phase_kv.values(), 2)]
        if len(phase_kv) < len(PHASES) or min(sides) <= _EVEN_SHARE * max(sides):
            return cls(neutral_kv)
        for (node, high), (_, one), (_, other) in permutations(phase_kv.items()):
            if are_opposite(one, other) and abs(high) > HIGH_LEG_PU * max(abs(one), abs(other)):
                return cls(neutral_kv, node, 2)
        return cls(neutral_kv, None, ROOT_3)


def are_opposite(one: complex, other: complex) -> bool:
    """As the two legs of a split-phase service are."""
    return abs(one - other) > 0.95 * (abs(one) + abs(other))
