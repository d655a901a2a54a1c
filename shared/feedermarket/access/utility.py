"""How the utility's own customers load each limit in one period: at worst, or at a stated risk."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from feedermarket.access.auction import Auction, UtilityRange
from feedermarket.access.history import cvar, held_out_among
from feedermarket.core.arrays import Floats, Mask
from feedermarket.core.series import at
from feedermarket.grid.ac_check import AcCheck, Extremes
from feedermarket.grid.ac_report import AcReport
from feedermarket.grid.ac_state import AcState
from feedermarket.grid.limits import Box
from feedermarket.grid.network import Network
from feedermarket.grid.places import Places
from feedermarket.grid.sold_access import q_ratio_of
from feedermarket.numerics.tolerances import BROKEN, SOLVER_TOLERANCE

_PROFILES_AT_ONCE = 200
# Uses of the access that are tried with every profile: so many at a time, so many times.
_USES_AT_ONCE, _MOST_SWEEPS = 4, 16
# What a use of the access adds to a row varies with the utility's profile by less than this share.
_MOST_VARIATION = 0.3


class Range:
    """Every customer may be at either extreme at once, and so may access that is already sold.

    Arrays are by place.
    """

    def __init__(
        self, ranges: Sequence[UtilityRange], places: Places, q_ratio: float, sold: Sequence[Box]
    ) -> None:
        # Lowest and highest: the MW that Mvar follow, other MW, and the Mvar of those.
        followed_mw, own_mw, own_mvar = np.zeros((3, 2, len(places)))
        for item in ranges:
            place, ends_mw = places.index(item), (at(item.min_mw, 0), at(item.max_mw, 0))
            if item.min_mvar is None or item.max_mvar is None:
                followed_mw[:, place] += ends_mw
            else:
                own_mw[:, place] += ends_mw
                own_mvar[:, place] += at(item.min_mvar, 0), at(item.max_mvar, 0)
        self.ends_mw: Floats = followed_mw + own_mw
        middle_mvar = (q_ratio * followed_mw + own_mvar).mean(axis=0)
        self.middle: Floats = np.stack([self.ends_mw.mean(axis=0), middle_mvar])
        mixes = (followed_mw, (1, q_ratio)), (own_mw, (1, 0)), (own_mvar, (0, 1))
        self._boxes = [Box(low, high, mix) for (low, high), mix in mixes]
        self._sold = sold
        for box in sold:
            self.ends_mw += box.low, box.high

    def response(self, network: Network) -> Floats:
        """What it adds to each row of a linear network."""
        return np.asarray(sum(map(network.worst_response, [*self._boxes, *self._sold])))

    def extremes(self, check: AcCheck, access: Box, share: float) -> Extremes:
        """Under AC, with the worst use of this access and a share of its own power."""
        own = [Box(share * low, share * high, mix) for low, high, mix in self._boxes]
        nothing = np.zeros(len(access.low))
        return check.extremes(nothing, nothing, [*own, *self._sold, access])


class _Swept(NamedTuple):
    # Rows by profiles: the excess with the access at its worst for that row. NaN if unsolved.
    excess: Floats
    # For each use of the access in turn, the profiles that lose most or load some limit most.
    state: AcState
    # The uses: MW and Mvar, by place and use.
    uses: Floats


class History(Range):
    """Each row bears its CVaR over the fitted profiles, and the range is the one they span."""

    def __init__(self, auction: Auction, places: Places, sold: Sequence[Box]) -> None:
        q_ratio, count = q_ratio_of(auction.power_factor), auction.profile_count
        super().__init__(spanned_range(auction), places, q_ratio, sold)
        # MW and Mvar, by place and profile.
        power = np.zeros((2, len(places), count))
        for item in auction.utility_history:
            mw, mvar = np.ravel(item.injection_mw), item.injection_mvar
            power[:, places.index(item)] += mw, np.ravel(mvar) if mvar else q_ratio * mw
        held = held_out_among(count, auction.held_out)
        self.fitted, self.held_out = power[..., ~held], power[..., held]
        self._risk = partial(cvar, risk_level=auction.risk_level or 0)

    def response(self, network: Network) -> Floats:
        sold = sum(map(network.worst_response, self._sold))
        return self._risk(network.response(*self.fitted)) + sold

    def extremes(self, check: AcCheck, access: Box, share: float) -> Extremes:
        swept = _sweep(check, [*self._sold, access], share * self.fitted, self._risk)
        return Extremes(swept.state, self._risk(swept.excess), swept.uses)

    def tested(self, check: AcCheck, access: Box) -> tuple[AcReport, Mask]:
        """The AC check of the held-out profiles with the access in use, and those that break.

        If none is held out, the check is of the fitted ones.
        """
        held = self.held_out.shape[-1]
        profiles = self.held_out if held else self.fitted
        swept = _sweep(check, [*self._sold, access], profiles, partial(np.max, axis=-1))
        reports = [
            check.report(check.solve(*batch + use[..., None]))
            for use in np.moveaxis(swept.uses, -1, 0)
            for batch in _batches(profiles)
        ]
        beyond = (swept.excess - check.network.allowance(BROKEN)[:, None]).max(axis=0)
        return AcReport.pooled(reports), ~(beyond[:held] <= 0)


def spanned_range(auction: Auction) -> list[UtilityRange]:
    """The least and the most of each entry of one period's history, over the fitted profiles."""
    fitted, ranges = ~held_out_among(auction.profile_count, auction.held_out), []
    for item in auction.utility_history:
        ends = {
            f"{end}_{unit}": getattr(np.ravel(profiles)[fitted], end)()
            for unit, profiles in (("mw", item.injection_mw), ("mvar", item.injection_mvar))
            for end in ("min", "max")
            if profiles
        }
        where = {"bus": item.bus, "phases": item.phases, "connection": item.connection}
        ranges.append(UtilityRange(**where, **ends))
    return ranges


def _sweep(
    check: AcCheck, access: list[Box], profiles: Floats, statistic: Callable[[Floats], Floats]
) -> _Swept:
    """Solve every profile with the uses of the access that are worst for the limits at stake.

    The worst uses are found at the mean profile. A limit is at stake if a statistic of its excess
    over the profiles is near 0, or above. The others are allowed what their own use would add.
    """
    network, mean = check.network, profiles.mean(axis=-1)
    excess = np.full((len(network.limits), profiles.shape[-1]), -np.inf)
    uses, states = np.empty((*mean.shape, 0)), list[AcState]()

    def add(new: Floats) -> None:
        nonlocal uses
        uses = np.concatenate([uses, new], axis=-1)
        for use in np.moveaxis(new, -1, 0):
            found = [_telling(check.solve(*own + use[..., None])) for own in _batches(profiles)]
            np.maximum(excess, np.hstack([own for own, _ in found]), out=excess)
            states.extend(state for _, state in found)

    def reached() -> Floats:
        return np.asarray(check.solve(*mean[..., None] + uses).excess.max(axis=1))

    ends = sum(np.multiply.outer(box.mix, np.column_stack([box.low, box.high])) for box in access)
    add(np.unique(ends, axis=-1))
    if np.isnan(excess).any():
        return _Swept(excess, AcState.joined(states), uses)
    worst = check.extremes(mean[0], mean[1], access, margin=statistic(excess) - reached())
    if not worst.state.solved.all():
        return _Swept(excess * np.nan, AcState.joined([*states, worst.state]), uses)
    for _ in range(_MOST_SWEEPS):
        missed = worst.state.excess.max(axis=1) - reached()
        beyond = statistic(excess) + (1 + _MOST_VARIATION) * missed
        rows = np.flatnonzero((missed > SOLVER_TOLERANCE) & (beyond > 0))
        if not len(rows):
            break
        rows = rows[np.argsort(-(beyond / network.allowance(BROKEN))[rows], kind="stable")]
        own = list(dict.fromkeys(worst.state.excess[rows].argmax(axis=1).tolist()))
        add(worst.added[..., own[:_USES_AT_ONCE]])
    missed = np.maximum(worst.excess - reached(), 0)
    return _Swept(excess + missed[:, None], AcState.joined(states), uses)


def _telling(state: AcState) -> tuple[Floats, AcState]:
    """Rows by profiles: the excess. And a few of the profiles, to take tangents at."""
    # NaN counts as the greatest, so a profile with no solution is among them.
    picked = state.losses_mw.argmax(), state.excess.max(axis=0).argmax()
    return state.excess, state.of([int(own) for own in picked])


def _batches(profiles: Floats) -> list[Floats]:
    return np.array_split(profiles, -(-profiles.shape[-1] // _PROFILES_AT_ONCE), axis=-1)
