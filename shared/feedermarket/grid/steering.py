"""Where the regulators and switched capacitors stand in one period.

They stand where their own relays would rest, so that holding them is seldom needed. Within a
relay's band there is a choice, which goes to the position that eases the voltages with a price.
A relay is overruled only for a limit: that of its own bus, or one that no schedule can keep.
"""

from collections.abc import Iterator

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.grid.ac_state import AcState
from feedermarket.grid.network import Network
from feedermarket.numerics.tolerances import BROKEN

# Moves in a row, after which relays that still move are hunting.
_MOST_MOVES = 60
# A step is predicted to keep a relay in its band if it stays this share of the way to the edge.
_WITHIN_BAND = 0.98
# A step must do at least this share of the good that the best one does.
_WORTH_A_STEP = 0.05


class Steering:
    """Each method returns whether anything moved."""

    def __init__(self, network: Network, positions: Floats | None = None) -> None:
        self.network, controls = network, network.controls
        self.positions = controls.stated if positions is None else positions
        self._least, self._most = controls.least.copy(), controls.most.copy()
        self._left: set[bytes] = set()

    def act(self, p_mw: Floats, q_mvar: Floats) -> bool:
        """Let the relays act on one profile, unless they lead back to where they have been."""
        if not len(self.positions):
            return False
        positions, best, seen = self.positions, self.positions, set[bytes]()
        while len(seen) < _MOST_MOVES and positions.tobytes() not in seen:
            seen.add(positions.tobytes())
            flow = self.network.power_flow(p_mw, q_mvar, positions)
            if not flow.solved.all():
                break
            best = positions
            positions = self.network.called_for(flow.at(0), self._least, self._most, capped=True)
        return best.tobytes() not in self._left and self._move_to(best)

    def ease(self, state: Floats, excess: Floats, prices: Floats) -> bool:
        """Take the steps that lower the cost at these prices of voltages, and break no row."""
        network, count = self.network, len(self.network.controls.tap)
        if not (count and (prices * network.is_voltage).any()):
            return False
        rows, relays, errors = network.step_effects(state)
        room, positions = network.allowance(BROKEN) / 2, self.positions.copy()
        costs = (prices * network.is_voltage) @ rows[:, :count]
        for control in np.argsort(-np.abs(costs), kind="stable"):
            way = -np.sign(costs[control])
            after, moved = excess + way * rows[:, control], errors + way * relays[:, control]
            # A relay that is overruled already may be so by a step more.
            is_overruled = np.abs(errors) > 1
            stays_in_band = np.abs(moved) < np.maximum(_WITHIN_BAND, np.abs(errors) + 1e-3)
            if (
                abs(costs[control]) > _WORTH_A_STEP * np.abs(costs).max()
                and (stays_in_band | is_overruled).all()
                and (after <= np.maximum(excess, room)).all()
                and self._step(positions, control, way, hold=is_overruled[control])
            ):
                excess, errors = after, moved
        return positions.tobytes() not in self._left and self._move_to(positions)

    def relieve(self, state: Floats, excess: Floats) -> bool:
        """Take the steps that most lessen this excess of the rows, whatever the relays want."""
        network, positions = self.network, self.positions.copy()
        weight = 1 / network.allowance(BROKEN)
        if not len(positions) or (excess * weight).max() < 0.1:
            return False
        steps = network.step_effects(state).rows * weight[:, None]
        steps, beyond = np.hstack([steps, -steps]), excess * weight
        controls, count = network.controls, len(positions)
        for _ in range(_MOST_MOVES):
            left = (np.maximum(beyond[:, None] + steps, 0) ** 2).sum(axis=0)
            left[np.append(positions >= controls.most, positions <= controls.least)] = np.inf
            best = int(left.argmin())
            if left[best] >= (1 - _WORTH_A_STEP) * (np.maximum(beyond, 0) ** 2).sum():
                break
            beyond = beyond + steps[:, best]
            self._step(positions, best % count, 1 if best < count else -1, hold=True)
        return self._move_to(positions)

    def _step(self, positions: Floats, control: int, way: float, *, hold: bool) -> bool:
        """With `hold`, its relay may not take the step back."""
        controls, position = self.network.controls, positions[control] + way
        least, most = (controls.least, controls.most) if hold else (self._least, self._most)
        if not least[control] <= position <= most[control]:
            return False
        positions[control] = position
        if hold:
            bounds = (position, most[control]) if way > 0 else (least[control], position)
            self._least[control], self._most[control] = bounds
        return True

    def _move_to(self, positions: Floats) -> bool:
        if np.array_equal(positions, self.positions):
            return False
        self._left.add(self.positions.tobytes())
        self.positions = positions
        return True


def left_to_relays(
    network: Network, p_mw: Floats, q_mvar: Floats, start: Floats
) -> Iterator[AcState]:
    """Profiles in groups, each solved where the relays come to rest when nothing holds them."""
    controls, groups = network.controls, {tuple(start): list(range(p_mw.shape[1]))}
    for moves in range(_MOST_MOVES + 1):
        moving: dict[tuple[float, ...], list[int]] = {}
        for positions, profiles in groups.items():
            flow = network.power_flow(p_mw[:, profiles], q_mvar[:, profiles], np.array(positions))
            resting = []
            for place, profile in enumerate(profiles):
                wanted = positions
                if flow.solved[place] and moves < _MOST_MOVES:
                    state = flow.at(place)
                    wanted = tuple(
                        network.called_for(state, controls.least, controls.most, capped=False)
                    )
                if wanted == positions:
                    resting.append(place)
                else:
                    moving.setdefault(wanted, []).append(profile)
            if resting:
                yield flow.of(resting)
        groups = moving
