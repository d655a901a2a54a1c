"""The network's limits as rows over the resources, with no network variables.

A resource's reactive power follows its active power, so each limit is one linear row over the
resources' injections. Few limits ever bind: a row's coefficients are computed when first asked
for, and a batch of scenarios is checked only against the limits that its range could reach.
"""

from functools import cached_property

import numpy as np

from feedermarket.core.arrays import Floats, Indices, Packed
from feedermarket.core.schema import Model
from feedermarket.dayahead.period import Period
from feedermarket.grid.network import network_of
from feedermarket.grid.sold_access import access_box, with_headroom
from feedermarket.numerics.tolerances import NEGLIGIBLE_MW

# Sizes only screen the rows, so they are kept in single precision, with this much to spare.
_ROUNDING = 1.001


class Linearisation(Model):
    """What turns the network into the tangent of the AC power flow."""

    # The network's state at the operating point.
    state: Packed
    # Its tables of how far each limit is drawn in, and how much further in the schedule alone.
    margin: Packed | None = None
    schedule_margin: Packed | None = None
    # The purchase is the schedule's intake, plus `purchase_mw`, plus `site_purchase` for each MW of
    # scheduled renewables. That gives them all one loss factor: where they are scheduled moves no
    # real power.
    purchase_mw: float = 0.0
    site_purchase: Packed | None = None


class LimitRows:
    def __init__(self, period: Period, linearisation: Linearisation | None = None) -> None:
        network, resources = (
            with_headroom(network_of(period.feeder, period.network_model), period.access),
            period.resources,
        )
        if linearisation:
            box = access_box(period.access, network) if period.access else None
            network = network.tangent_at(linearisation.state, box)
            network = network.tightened(network.from_table(linearisation.margin))
        self.network = network
        # What the schedule's rows have beyond the scenarios'.
        self.schedule_margin = network.from_table(
            linearisation.schedule_margin if linearisation else None
        )
        # What is bought beyond the schedule's intake: a constant, and per MW of each resource.
        self.extra_purchase_mw, self.extra_purchase = 0.0, np.zeros(len(resources))
        if linearisation and linearisation.site_purchase is not None:
            self.extra_purchase_mw = linearisation.purchase_mw
            is_renewable = [unit.counted_by_policy for unit in resources]
            self.extra_purchase[is_renewable] = linearisation.site_purchase
        self.place = np.array([network.places.index(unit) for unit in resources], dtype=np.intp)
        self.q_ratio = np.array([unit.q_ratio for unit in resources], dtype=float)
        self._active = network.places.summing(self.place, np.ones(len(self.place)))
        self._reactive = network.places.summing(self.place, self.q_ratio)
        self._coefficients: dict[int, Floats] = {}
        # Some resources by all rows: the same figures as `coefficients`, and their sizes.
        self._has_response, self._responding = np.zeros(len(resources), bool), self.place[:0]
        self._responses = np.empty((0, len(network.limits)))
        self._sizes, self._solves = self._responses.astype(np.float32), 0
        self._last_state = b"", np.empty(0)

    def at_places(self, injection_mw: Floats) -> tuple[Floats, Floats]:
        """The MW and Mvar at each place, from injections by resource (and by profile)."""
        return self._active @ injection_mw, self._reactive @ injection_mw

    def at_ports(self, injection_mw: Floats) -> Floats:
        """By place: the MW at each port, and none elsewhere."""
        return np.asarray(self.network.places.shares @ (self._active @ injection_mw))

    def state(self, injection_mw: Floats) -> Floats:
        if injection_mw.ndim > 1 or not len(injection_mw):
            return self.network.state(*self.at_places(injection_mw))
        if (key := injection_mw.tobytes()) != self._last_state[0]:  # One schedule is asked often.
            self._last_state = key, self.network.state(*self.at_places(injection_mw))
        return self._last_state[1]

    def excess(self, injection_mw: Floats) -> Floats:
        """Every row's excess under injections by resource (and by profile)."""
        return self.network.excess(self.state(injection_mw))

    def schedule_excess(self, injection_mw: Floats) -> Floats:
        """Every row's excess in the first stage."""
        return self.excess(injection_mw) + self.schedule_margin

    def intake_mw(self, injection_mw: Floats) -> float:
        return float(self.network.intake_mw(self.state(injection_mw)))

    def purchase_mw(self, injection_mw: Floats) -> float:
        """What must be bought for a schedule."""
        bought_mw = self.intake_mw(injection_mw) + self.extra_purchase_mw
        return float(bought_mw + self.extra_purchase @ injection_mw)

    @cached_property
    def intake_slopes(self) -> Floats:
        """By resource: the growth of the intake per MW injected."""
        per_mw, per_mvar = self.network.intake_sensitivity()
        return np.asarray(per_mw[self.place] + per_mvar[self.place] * self.q_ratio)

    def with_balance(self, rows: Indices) -> Floats:
        """The intake's slopes and then the rows' coefficients, in the order of a `ByRow`.

        After the resources comes power bought at the substation, which loads no limit.
        """
        table = np.zeros((1 + len(rows), len(self.place) + 1))
        table[0], table[1:, :-1] = np.append(self.intake_slopes, -1), self.coefficients(rows)
        return table

    def coefficients(self, rows: Indices) -> Floats:
        """Rows by resources: the growth of the excess per MW injected."""
        if new := [row for row in rows.tolist() if row not in self._coefficients]:
            per_mw, per_mvar = self.network.sensitivity(np.array(new))
            table = per_mw[:, self.place] + per_mvar[:, self.place] * self.q_ratio
            self._coefficients.update(zip(new, table, strict=True))
        lines = [self._coefficients[row] for row in rows.tolist()]
        return np.array(lines).reshape(len(rows), len(self.place))

    def broken(self, injection_mw: Floats, deviation_mw: Floats) -> tuple[Indices, Floats]:
        """The limits that some profile of deviations breaks, and profiles by those: the excess."""
        low, high = deviation_mw.min(axis=0), deviation_mw.max(axis=0)
        varying = np.flatnonzero(high > low)
        # Each resource's response costs a solve, as each profile does, but serves later calls too.
        if np.count_nonzero(~self._has_response[varying]) > self._solves + len(deviation_mw):
            self._solves += len(deviation_mw)
            table = self.excess((injection_mw + deviation_mw).T).T
            rows = np.arange(len(self.network.limits))
        else:
            self._add_responses(varying[~self._has_response[varying]])
            middle, known = (low + high) / 2, self._responding
            excess = self.excess(injection_mw + middle)
            reach = excess + (high - middle)[known].astype(np.float32) @ self._sizes * _ROUNDING
            rows = np.flatnonzero(reach > NEGLIGIBLE_MW)
            table = (
                excess[rows] + (deviation_mw[:, known] - middle[known]) @ self._responses[:, rows]
            )
        reached = table.max(axis=0) > NEGLIGIBLE_MW
        return rows[reached], table[:, reached]

    def worst(self, rows: Indices, excess: Floats) -> Indices:
        """Of these broken rows, the few that are worth enforcing first."""
        every = np.zeros(len(self.network.limits))
        every[rows] = excess
        return self.network.worst(every)

    def _add_responses(self, resources: Indices) -> None:
        if len(resources):
            p_mw = np.zeros((len(self.network.places), len(resources)))
            p_mw[self.place[resources], np.arange(len(resources))] = 1
            table = self.network.response(p_mw, p_mw * self.q_ratio[resources]).T
            self._has_response[resources] = True
            self._responding = np.append(self._responding, resources)
            self._responses = np.vstack([self._responses, table])
            self._sizes = np.vstack([self._sizes, np.abs(table, dtype=np.float32)])
