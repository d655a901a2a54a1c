"""The network's limits as rows over the resources, with no network variables.

A resource's reactive power follows its active power, so each limit is one linear row over the
resources' injections. Few limits ever bind: a row's coefficients are computed when first asked
for, and a batch of scenarios is checked only against the limits that its range could reach.
"""

import numpy as np
from scipy import sparse

from feedermarket.core.arrays import Floats, Indices
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.problem.engine import Correction
from feedermarket.dayahead.resources.kinds import Renewable
from feedermarket.grid.headroom import headroom
from feedermarket.grid.radial.network import EXCESS_TOLERANCE, PURCHASE, network_of


class LimitRows:
    def __init__(self, case: Case, correction: Correction | None = None) -> None:
        network = network_of(case.feeder)
        if case.access:
            network = network.tightened(headroom(case.access, network))
        if correction:
            network = network.tangent_at(correction.state)
            network = network.tightened(network.by_row(correction.margin))
        self.network = network
        # What the schedule's rows have beyond the scenarios': by row, and for the purchase row by
        # resource too.
        self.schedule_margin = network.by_row(correction.schedule_margin if correction else None)
        self.schedule_purchase = np.zeros(len(case.resources))
        if correction and correction.site_purchase is not None:
            self.schedule_margin[PURCHASE] = correction.purchase_mw
            is_site = [isinstance(unit, Renewable) for unit in case.resources]
            self.schedule_purchase[is_site] = correction.site_purchase
        index = self.network.tree.index
        self.bus = np.array([index[unit.bus] for unit in case.resources], dtype=np.intp)
        self.q_ratio = np.array([unit.q_ratio for unit in case.resources], dtype=float)
        place = self.bus, np.arange(len(self.bus) + 1)
        shape = len(index), len(self.bus)
        self._active = sparse.csc_array((np.ones(len(self.bus)), *place), shape)
        self._reactive = sparse.csc_array((self.q_ratio, *place), shape)
        self._coefficients: dict[int, Floats] = {}
        self._responses: dict[int, Floats] = {}

    def at_buses(self, injection_mw: Floats) -> tuple[Floats, Floats]:
        """The MW and Mvar at each bus, from injections by resource (and by profile)."""
        return self._active @ injection_mw, self._reactive @ injection_mw

    def excess(self, injection_mw: Floats) -> Floats:
        """Every row's excess under injections by resource (and by profile)."""
        return self.network.excess(*self.at_buses(injection_mw))

    def schedule_excess(self, injection_mw: Floats) -> Floats:
        """Every row's excess in the first stage. Row PURCHASE is what must be bought."""
        excess = self.excess(injection_mw) + self.schedule_margin
        excess[PURCHASE] += self.schedule_purchase @ injection_mw
        return excess

    def coefficients(self, rows: Indices) -> Floats:
        """Rows by resources: the growth of the excess per MW injected."""
        if new := [row for row in rows.tolist() if row not in self._coefficients]:
            per_mw, per_mvar = self.network.sensitivity(np.array(new))
            table = per_mw[:, self.bus] + per_mvar[:, self.bus] * self.q_ratio
            self._coefficients.update(zip(new, table, strict=True))
        lines = [self._coefficients[row] for row in rows.tolist()]
        return np.array(lines).reshape(len(rows), len(self.bus))

    def broken(self, injection_mw: Floats, deviation_mw: Floats) -> tuple[Indices, Floats]:
        """The limits that some profile of deviations breaks, and profiles by those: the excess."""
        low, high = deviation_mw.min(axis=0), deviation_mw.max(axis=0)
        varying = np.flatnonzero(high > low)
        if len(varying) > len(deviation_mw):
            table = self.excess((injection_mw + deviation_mw).T).T[:, PURCHASE + 1 :]
            rows = np.arange(PURCHASE + 1, len(self.network.limits))
        else:
            middle = (low + high) / 2
            excess, response = self.excess(injection_mw + middle), self._response(varying)
            reach = excess + (high - middle)[varying] @ np.abs(response)
            reach[PURCHASE] = 0
            rows = np.flatnonzero(reach > EXCESS_TOLERANCE)
            table = excess[rows] + (deviation_mw[:, varying] - middle[varying]) @ response[:, rows]
        reached = table.max(axis=0) > EXCESS_TOLERANCE
        return rows[reached], table[:, reached]

    def worst(self, rows: Indices, excess: Floats) -> Indices:
        """Of these broken rows, the few that are worth enforcing first."""
        every = np.zeros(len(self.network.limits))
        every[rows] = excess
        return self.network.worst(every)

    def _response(self, resources: Indices) -> Floats:
        """Resources by all rows: the same figures as `coefficients`, the other way."""
        if new := [unit for unit in resources.tolist() if unit not in self._responses]:
            p_mw = np.zeros((self.network.tree.size, len(new)))
            p_mw[self.bus[new], np.arange(len(new))] = 1
            table = self.network.response(p_mw, p_mw * self.q_ratio[new])
            self._responses.update(zip(new, np.ascontiguousarray(table.T), strict=True))
        lines = [self._responses[unit] for unit in resources.tolist()]
        return np.array(lines).reshape(len(resources), len(self.network.limits))
