"""How much load and output a feeder carries, under the AC power flow with its relays acting.

A radial feeder with nothing that moves is held to the linear model too. Power is MW and Mvar by
place.
"""

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np

from feedermarket.core.arrays import Floats, Indices
from feedermarket.core.errors import InputError, listed
from feedermarket.grid.equipment import Element
from feedermarket.grid.feeder import Branch, Bus, Feeder
from feedermarket.grid.network import Network, network_of
from feedermarket.grid.steering import Steering
from feedermarket.numerics.tolerances import SOLVER_TOLERANCE, Leeway

# Shares of the nominal load. A level is used only if those on both sides of it fit too.
_LEVELS = np.concatenate([np.arange(21, 1, -1) / 20, 0.1 / 2 ** np.arange(1, 13)])
_NIGHT_SHARE = 0.6
_OUTPUT_MARGIN = 1.05
# Nearer to collapse than this, a tangent of the power flow misleads the passes of the `ac` model.
_COLLAPSE_MARGIN = 4
_RATINGS = {"MW": "max_mw", "Mvar": "max_mvar", "MVA": "max_mva", "A": "max_amps"}

_Part = TypeVar("_Part", Bus, Branch, Element)
# For each limit that is broken, by its part's id and its field: the figure that would hold.
_Breaches = dict[tuple[str, str], float]


class LoadRange(NamedTuple):
    """The day's least and greatest load, as shares of the nominal load."""

    trough: float
    peak: float


class _Trial(NamedTuple):
    breaches: _Breaches
    voltage_pu: Floats


class Sizing:
    """`feeder` is the one given, unless `fit_load` has had to widen its limits."""

    def __init__(self, feeder: Feeder) -> None:
        self._take(feeder)
        self.places = self._network.places
        # The relays start each trial from where the last one left them, which saves most moves.
        self._positions = self._network.controls.stated

    def _take(self, feeder: Feeder) -> None:
        self.feeder, self._network = feeder, network_of(feeder)
        is_linear = not (feeder.has_phases or feeder.is_meshed or len(self._network.controls))
        self._linear = network_of(feeder, "linear") if is_linear else None
        self._buses = {bus.id: bus for bus in feeder.buses}
        self._branches = {branch.id: branch for branch in feeder.branches}
        self._elements = {element.id: element for element in feeder.elements}

    def fit_load(self, demand: Floats, notes: list[str]) -> LoadRange:
        """The highest load that keeps every limit; failing that, the most limits."""
        trial_at = cache(lambda level: self._trial(demand * _LEVELS[level]))

        def breaches(first: int, last: int) -> _Breaches | None:
            """Over these levels and the one on each side."""
            trials = [trial_at(level) for level in range(first - 1, last + 2)]
            found = [each for trial in trials if trial for each in trial.breaches.items()]
            return _widest(found) if all(trials) else None

        first, unavoidable = 0, None
        for level in range(1, len(_LEVELS) - 1):
            broken = breaches(level, level)
            if broken is not None and (unavoidable is None or len(broken) < len(unavoidable)):
                first, unavoidable = level, broken
            if unavoidable == {}:
                break
        if unavoidable is None:
            raise InputError(
                "the feeder's power flow has no solution at any load; "
                "check the units of its impedances and shunts"
            )
        last = first
        while last + 2 < len(_LEVELS) and _LEVELS[last + 1] >= _NIGHT_SHARE * _LEVELS[first]:
            broken = breaches(first, last + 1)
            if broken is None or broken.keys() - unavoidable.keys():
                break
            last, unavoidable = last + 1, broken
        if first > 1:
            reason = "near nominal load, with no generation, the feeder breaks its own limits"
            if broken := breaches(first - 1, first - 1):
                reason += f", first at {_named(broken, 3)}"
            if nominal := trial_at(1):
                low, high = nominal.voltage_pu.min(), nominal.voltage_pu.max()
                reason += f"; its voltages then run from {low:.3f} to {high:.3f} pu"
            notes.append(f"The load is scaled to {100 * _LEVELS[first]:.3g}%, since {reason}.")
        if unavoidable:
            self._widen(unavoidable, notes)
        return LoadRange(float(_LEVELS[last]), float(_LEVELS[first]))

    def hosts(self, demand: Floats, load: LoadRange, output: Floats) -> bool:
        """Whether this output keeps every limit all day."""
        trials = (self._trial(level * demand - _OUTPUT_MARGIN * output) for level in load)
        return all(trial and not trial.breaches for trial in trials)

    def stable_share(self, demand: Floats, load: LoadRange, output: Floats) -> float:
        """The share of this output that stays far from voltage collapse, which no limit may bar."""
        for share in _LEVELS[_LEVELS <= 1].tolist():
            injected = _COLLAPSE_MARGIN * share * output - load.trough * demand
            if self._network.power_flow(*injected).solved[0]:
                return float(share)
        return 0.0

    def _trial(self, demand: Floats) -> _Trial | None:
        """None if the power flow has no solution."""
        network, steering = self._network, Steering(self._network, self._positions)
        steering.act(*-demand)
        flow = network.power_flow(-demand[0], -demand[1], steering.positions)
        if not flow.solved[0]:
            return None
        self._positions = steering.positions
        found = list(self._breaches(network, flow.excess[:, 0], flow.loading[:, 0]))
        if linear := self._linear:
            excess = linear.excess(linear.state(*-demand))
            found += self._breaches(linear, excess, 0 * excess)
        return _Trial(_widest(found), network.voltage_pu(flow.at(0))[network.places.limited])

    def _breaches(
        self, network: Network, excess: Floats, loading: Floats
    ) -> Iterator[tuple[tuple[str, str], float]]:
        leeway = network.allowance(Leeway(SOLVER_TOLERANCE, 0)) + SOLVER_TOLERANCE
        rows: Indices = np.flatnonzero(excess > leeway)
        for row in rows.tolist():
            limit, (amount, unit) = network.limits[row], network.overrun(row, excess[row])
            name = limit.element
            if limit.kind == "voltage_max":
                yield (name, "v_max_pu"), self._buses[name].v_max_pu + amount
            elif limit.kind == "voltage_min":
                yield (name, "v_min_pu"), self._buses[name].v_min_pu - amount
            elif limit.face:
                # The polygon stands for both of a branch's ratings.
                branch = self._branches[name]
                kv = self._buses[branch.from_bus].kv
                mva = (branch.rating_mva(kv) or 0) + amount
                for key, need in ("max_mva", mva), ("max_amps", 1000 * mva / (3**0.5 * kv)):
                    if (rating := getattr(branch, key)) is not None and rating < need:
                        yield (name, key), need
            else:
                key = _RATINGS[unit]
                rating = getattr(self._branches.get(name) or self._elements[name], key)
                yield (name, key), rating * loading[row] or rating + amount

    def _widen(self, breaches: _Breaches, notes: list[str]) -> None:
        def widened(part: _Part) -> _Part:
            keys = ("v_min_pu", "v_max_pu") if isinstance(part, Bus) else _RATINGS.values()
            figures = {
                key: (math.floor if key == "v_min_pu" else math.ceil)(need * 1e3) / 1e3
                for key in keys
                if (need := breaches.get((part.id, key))) is not None
            }
            return part.model_copy(update=figures) if figures else part

        kinds = "buses", "branches", "elements"
        parts = {kind: tuple(map(widened, getattr(self.feeder, kind))) for kind in kinds}
        self._take(self.feeder.model_copy(update=parts))
        notes.append(
            "No level of load keeps every limit, so the case has a copy of the feeder with "
            f"WIDER LIMITS at {_named(breaches, 10)}. Check those before any real use."
        )


def _named(breaches: _Breaches, most: int) -> str:
    names = (f"{'bus' if key.endswith('_pu') else 'branch'} {name}" for name, key in breaches)
    return listed(dict.fromkeys(names), most)


def _widest(found: list[tuple[tuple[str, str], float]]) -> _Breaches:
    widest: _Breaches = {}
    for limit, need in found:
        widest[limit] = (min if limit[1] == "v_min_pu" else max)(need, widest.get(limit, need))
    return widest
