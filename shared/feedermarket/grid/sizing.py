"""How much load and output a feeder carries, by both the AC power flow and the linear model."""

from typing import NamedTuple

import numpy as np

from feedermarket.core.arrays import Floats, Mask
from feedermarket.core.errors import InputError, listed
from feedermarket.grid.feeder import Feeder
from feedermarket.grid.radial.ac_flow import AcFlow
from feedermarket.grid.radial.network import RadialNetwork
from feedermarket.grid.radial.tree import P, Q, V
from feedermarket.numerics.tolerances import SOLVER_TOLERANCE

# Shares of the nominal load. A level is used only if those on both sides of it fit too.
_LEVELS = np.concatenate([np.arange(21, 1, -1) / 20, 0.1 / 2 ** np.arange(1, 13)])
_NIGHT_SHARE = 0.6
_OUTPUT_MARGIN = 1.05
# Nearer to collapse than this, a tangent of the power flow misleads the passes of the `ac` model.
_COLLAPSE_MARGIN = 4


class LoadRange(NamedTuple):
    """The day's least and greatest load, as shares of the nominal load."""

    trough: float
    peak: float


class Sizing:
    """`feeder` is the one given, unless `fit_load` has had to widen its limits."""

    def __init__(self, feeder: Feeder) -> None:
        self.feeder = feeder
        self._network = RadialNetwork(feeder)
        self._tree = tree = self._network.tree
        self._flow = AcFlow(tree)
        # Bounds on (MW, Mvar, voltage) by bus.
        self._high = np.full((3, tree.size), np.inf)
        for bus, branch in tree.branch.items():
            ratings = branch.max_mw, branch.max_mvar
            self._high[[P, Q], bus] = [np.inf if rating is None else rating for rating in ratings]
        self._low = -self._high
        self._low[V], self._high[V] = np.array([(b.v_min_pu, b.v_max_pu) for b in feeder.buses]).T

    def fit_load(self, demand: Floats, notes: list[str]) -> LoadRange:
        """The highest load that keeps every limit; failing that, the most limits."""
        low, high = self._extremes(demand[..., None] * _LEVELS)
        broken, solved = self._broken(low, high), ~np.isnan(low[V, 0])
        faults = [
            broken[..., at - 1 : at + 2].any(axis=2).sum()
            if solved[at - 1 : at + 2].all()
            else np.inf
            for at in range(1, len(_LEVELS) - 1)
        ]
        if min(faults) == np.inf:
            raise InputError(
                "the feeder's power flow has no solution at any load; "
                "check the units of its impedances and shunts"
            )
        first = last = int(np.argmin(faults)) + 1
        unavoidable = np.asarray(broken[..., first - 1 : first + 2].any(axis=2))
        while (
            last + 2 < len(_LEVELS)
            and _LEVELS[last + 1] >= _NIGHT_SHARE * _LEVELS[first]
            and solved[last + 2]
            and not (broken[..., last + 2] & ~unavoidable).any()
        ):
            last += 1
        if first > 1:
            reason = "near nominal load, with no generation, the feeder breaks its own limits"
            if solved[1]:
                reason += f" (voltages of {low[V, :, 1].min():.3f} to {high[V, :, 1].max():.3f} pu)"
            notes.append(f"The load is scaled to {100 * _LEVELS[first]:.3g}%, since {reason}.")
        if unavoidable.any():
            used = slice(first - 1, last + 2)
            self._widen(unavoidable, low[..., used].min(axis=2), high[..., used].max(axis=2), notes)
        return LoadRange(float(_LEVELS[last]), float(_LEVELS[first]))

    def hosts(self, demand: Floats, load: LoadRange, output: Floats) -> bool:
        """Whether this output, in MW and Mvar by bus, keeps every limit all day."""
        net = demand[..., None] * np.array(load) - _OUTPUT_MARGIN * output[..., None]
        return not self._broken(*self._extremes(net)).any()

    def stable_share(self, demand: Floats, load: LoadRange, output: Floats) -> float:
        """The share of this output that stays far from voltage collapse, which no limit may bar."""
        shares = _LEVELS[_LEVELS <= 1]
        net = load.trough * demand[..., None] - _COLLAPSE_MARGIN * output[..., None] * shares
        return float(shares[self._flow.solve(*-net).solved].max(initial=0))

    def _extremes(self, demand: Floats) -> tuple[Floats, Floats]:
        """The least and greatest (MW, Mvar, voltage) by bus and profile, over models and ends."""
        ac = self._flow.solve(*-demand)
        states = np.stack([ac.sent, ac.received, self._network.state(*-demand)])
        states[:, V] = np.sqrt(np.maximum(states[:, V], 0))
        return states.min(axis=0), states.max(axis=0)

    def _broken(self, low: Floats, high: Floats) -> Mask:
        floor, ceiling = (
            self._low[..., None] - SOLVER_TOLERANCE,
            self._high[..., None] + SOLVER_TOLERANCE,
        )
        return np.asarray(~((low >= floor) & (high <= ceiling)))

    def _widen(self, broken: Mask, low: Floats, high: Floats, notes: list[str]) -> None:
        self._low = np.where(broken, np.minimum(self._low, np.floor(low * 1e3) / 1e3), self._low)
        self._high = np.where(broken, np.maximum(self._high, np.ceil(high * 1e3) / 1e3), self._high)
        self._high[:V] = np.maximum(self._high[:V], -self._low[:V])
        self._low[:V] = -self._high[:V]
        buses, branches = list(self.feeder.buses), {b.id: b for b in self.feeder.branches}
        names = []
        for quantity, bus in np.argwhere(broken).tolist():
            least, most = float(self._low[quantity, bus]), float(self._high[quantity, bus])
            if quantity == V:
                buses[bus] = buses[bus].model_copy(update={"v_min_pu": least, "v_max_pu": most})
                names.append(f"bus {buses[bus].id}")
            else:
                name, key = self._tree.branch[bus].id, ("max_mw", "max_mvar")[quantity]
                branches[name] = branches[name].model_copy(update={key: most})
                names.append(f"branch {name}")
        parts = {"buses": tuple(buses), "branches": tuple(branches.values())}
        self.feeder = self.feeder.model_copy(update=parts)
        notes.append(
            "No level of load keeps every limit, so the case has a copy of the feeder with "
            f"WIDER LIMITS at {listed(dict.fromkeys(names))}. Check those before any real use."
        )
