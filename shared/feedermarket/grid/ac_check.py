"""Hold profiles of injections against the limits, under the exact AC power flow."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.core.phrases import amount
from feedermarket.grid.ac_report import AcReport
from feedermarket.grid.ac_state import AcState
from feedermarket.grid.extremes.climbing import Climber
from feedermarket.grid.extremes.search import MOST_PROBES, Search
from feedermarket.grid.feeder import Feeder
from feedermarket.grid.limits import Box
from feedermarket.grid.network import network_of
from feedermarket.grid.places import nominal_load
from feedermarket.grid.steering import Steering, left_to_relays
from feedermarket.numerics.tolerances import BROKEN, Leeway

# Every voltage this close to its band counts as near.
_NEAR = Leeway(1e-3, np.inf)
# Losses can change which profile is worst for a limit this near.
_WITHIN_REACH_OF_LOSSES = Leeway(2e-3, 0.05)


@dataclass(frozen=True)
class Extremes:
    """The AC power flow at the extreme profiles of a range of injections."""

    state: AcState
    # Each row's worst excess over the whole range; NaN if some profile has no solution.
    excess: Floats
    # What each profile takes from the range: MW and Mvar, by place and profile.
    added: Floats


class AcCheck:
    """Its `network` has the feeder's own limits, and its `steering` holds the controls."""

    def __init__(self, feeder: Feeder, positions: Floats | None = None) -> None:
        self.network = network_of(feeder)
        self.steering = Steering(self.network, positions)
        self.is_plain, self._climber = feeder.is_plain, Climber()

    def solve(self, p_mw: Floats, q_mvar: Floats) -> AcState:
        """For injections by place, or by place and profile."""
        return self.network.power_flow(p_mw, q_mvar, self.steering.positions)

    def report_with_relays(self, p_mw: Floats, q_mvar: Floats) -> AcReport:
        """On profiles in each of which the relays act, starting from where the controls stand."""
        groups = left_to_relays(self.network, p_mw, q_mvar, self.steering.positions)
        return AcReport.pooled([self.report(flow) for flow in groups])

    def extremes(
        self, p_mw: Floats, q_mvar: Floats, boxes: Sequence[Box], margin: Floats | float = 0.0
    ) -> Extremes:
        """Injections by place, plus anything within the boxes.

        On a plain feeder most limits are worst when every bus pushes the same way. Where reactive
        power runs against active, and where phases or loops couple the places, a limit's worst
        profile is a mixed one. So limits near their bound, or within `margin` of that, are tried at
        their own, and the rest are allowed what the no-load slopes say that the profiles miss.
        """
        if not boxes:
            state = self.solve(p_mw, q_mvar)
            return Extremes(state, state.excess[:, 0], np.zeros((2, len(p_mw), 1)))
        search = Search(self.network, self.solve, np.stack([p_mw, q_mvar]), boxes, margin)
        if not self.is_plain:
            self._climber.climb(search, self.steering.positions)
        else:
            search.probe(again=True)
            if search.state.solved.all() and any(mix[0] * mix[1] < 0 for *_, mix in boxes):
                search.follow_slopes(search.near(_WITHIN_REACH_OF_LOSSES)[:MOST_PROBES])
        return Extremes(search.state, search.excess, search.added(search.points))

    def report(self, state: AcState) -> AcReport:
        network, solved = self.network, state.solved
        count, failed = len(solved), int((~solved).sum())
        if failed == count:
            return AcReport(profiles=count, unsolved=failed, breaking_share=1, near_share=0)
        excess = state.excess[:, solved]
        beyond = excess / network.allowance(BROKEN)[:, None]
        near = (excess <= network.allowance(_NEAR)[:, None]).all(axis=0)
        breaking = (beyond > 1).any(axis=0)
        worst = int(beyond.max(axis=1).argmax())
        overrun, unit = network.overrun(worst, excess[worst].max())

        limited = network.places.limited
        voltage_pu = network.voltage_pu(state.states)[limited][:, solved]
        lowest_pu, highest_pu = voltage_pu.min(axis=1), voltage_pu.max(axis=1)
        lowest, highest = (
            network.places.all[limited[k]] for k in (lowest_pu.argmin(), highest_pu.argmax())
        )
        loading = state.loading[:, solved].max(axis=1)
        if unit in ("MVA", "A") and loading[worst]:  # Such a row's excess is in MW alone.
            overrun, unit = 100 * (loading[worst] - 1), "%"
        busiest = network.limits[int(loading.argmax())] if loading.max() > 0 else None
        return AcReport(
            profiles=count,
            unsolved=failed,
            breaking_share=(breaking.sum() + failed) / count,
            near_share=near.sum() / count,
            lowest_voltage_pu=lowest_pu.min(),
            lowest_voltage_bus=lowest.bus,
            lowest_voltage_phase=lowest.phases,
            highest_voltage_pu=highest_pu.max(),
            highest_voltage_bus=highest.bus,
            highest_voltage_phase=highest.phases,
            highest_loading=loading.max() if busiest else None,
            highest_loading_branch=busiest.element if busiest else None,
            breach_size=beyond.max() if breaking.any() else 0.0,
            losses_mw=state.losses_mw[solved].mean(),
            worst_breach=f"{network.limits[worst]}, by {amount(overrun, unit)}"
            if breaking.any()
            else None,
        )


def check_feeder(feeder: Feeder) -> AcReport:
    """The feeder at its nominal load, with its controls where it states them."""
    check = AcCheck(feeder)
    return check.report(check.solve(*-nominal_load(feeder, check.network.places)))
