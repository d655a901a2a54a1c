"""Network access that has been sold, and the room that it takes from each limit."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import AfterValidator

from feedermarket.core.arrays import Floats
from feedermarket.core.schema import Fault, Id, Model, Number, peek_id, peek_list, unwritten
from feedermarket.core.series import ZERO, F, HasSeries, NonNegativeSeries
from feedermarket.grid.connection import Connection, Phases
from feedermarket.grid.controls import Controls
from feedermarket.grid.limits import Box

if TYPE_CHECKING:
    from feedermarket.grid.network import Network


def _check_power_factor(value: float) -> float:
    if not 0.01 <= abs(value) <= 1:
        raise ValueError("must lie between 0.01 and 1, or between -1 and -0.01")
    return value


# Negative where reactive power runs against active.
PowerFactor = Annotated[Number, AfterValidator(_check_power_factor)]


def q_ratio_of(power_factor: float) -> float:
    """Mvar per MW."""
    return math.sqrt(1 - power_factor**2) / power_factor


class BusAccess(HasSeries[F], Model):
    """All that aggregators may inject and withdraw at a bus."""

    bus: Id
    injection_mw: NonNegativeSeries[F] = ZERO
    withdrawal_mw: NonNegativeSeries[F] = ZERO
    phases: Phases | None = unwritten(None)
    connection: Connection | None = unwritten(None)


class Setting(HasSeries[F], Model):
    """A regulator's tap in pu, or 1 for a capacitor that is on and 0 for one that is off."""

    id: Id
    value: NonNegativeSeries[F]


class SoldAccess(HasSeries[F], Model):
    power_factor: PowerFactor
    buses: tuple[BusAccess[F], ...]
    # Where the controls stood when it was sold, which is where it is known to fit.
    taps: tuple[Setting[F], ...] = unwritten(())
    capacitors: tuple[Setting[F], ...] = unwritten(())


def setting_faults(feeder: object, access: object) -> Iterator[Fault]:
    """Settings of a raw `access` for controls that a raw feeder lacks."""
    for key, kind in ("taps", "regulators"), ("capacitors", "capacitors"):
        known = {peek_id(control, "id") for control in peek_list(feeder, kind)}
        for index, setting in enumerate(peek_list(access, key) if feeder else ()):
            if (name := peek_id(setting, "id")) and name not in known:
                yield ("access", key, index, "id"), f"the feeder's {kind} have no {name!r}"


def positions_when_sold(access: SoldAccess[float] | None, controls: Controls) -> Floats | None:
    """None if the access does not say."""
    if access is None or not (access.taps or access.capacitors):
        return None
    taps = {own.id: own.value for own in access.taps}
    positions = controls.read(taps, {own.id: own.value > 0 for own in access.capacitors})
    return np.clip(positions, controls.least, controls.most)


def access_box(access: SoldAccess[float], network: "Network") -> Box:
    """All that the aggregators may do in a period. They trade that energy with the ISO."""
    least_mw, most_mw = np.zeros((2, len(network.places)))
    for sold in access.buses:
        least_mw[network.places.index(sold)] -= sold.withdrawal_mw
        most_mw[network.places.index(sold)] += sold.injection_mw
    return Box(least_mw, most_mw, (1, q_ratio_of(access.power_factor)))


def with_headroom(network: "Network", access: SoldAccess[float] | None) -> "Network":
    """Each row drawn in by its greatest response to any use of the access."""
    if access is None:
        return network
    return network.tightened(network.worst_response(access_box(access, network)))
