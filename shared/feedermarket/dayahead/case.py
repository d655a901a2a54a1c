"""A day-ahead case: everything needed to clear one horizon on one feeder."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator

from feedermarket.core.arrays import Floats
from feedermarket.core.blocks import Block
from feedermarket.core.errors import InputError
from feedermarket.core.horizon import Horizon
from feedermarket.core.price_limits import floor_above_cap
from feedermarket.core.schema import (
    Fault,
    Fraction,
    Model,
    NonNegative,
    Number,
    Positive,
    Text,
    duplicate_ids,
    natural_order,
    peek,
    peek_id,
    peek_list,
    read_number,
    unwritten,
)
from feedermarket.core.series import (
    F,
    FractionSeries,
    HasSeries,
    NonNegativeSeries,
    Series,
    narrowed,
    wrong_lengths,
)
from feedermarket.dayahead.resources import Resource, faults_alone, is_linked
from feedermarket.dayahead.resources.renewable import Renewable
from feedermarket.dayahead.trade import trade_faults
from feedermarket.grid.ac_report import NetworkModel
from feedermarket.grid.feeder import MarketFeeder, VoltageLimits
from feedermarket.grid.outages import Outages, cut_off, derated, outages_in
from feedermarket.grid.sold_access import SoldAccess, setting_faults
from feedermarket.grid.topology import model_faults, placing_faults

MAX_RESOURCES = 50_000
# Stores and ramped resources, times periods. One program holds them all.
MAX_LINKED_PERIODS = 500_000
# A matrix rounded to three decimals may have slightly negative eigenvalues.
_EIGENVALUE_TOLERANCE = 1e-3

Correlation = float | tuple[tuple[float, ...], ...]


def _read_correlation(value: Any) -> Correlation:
    if not isinstance(value, list | tuple | np.ndarray):
        if abs(read_number(value)) > 1:
            raise ValueError("must lie between -1 and 1")
        return float(value)
    rows = list(value)
    if any(not isinstance(row, list | tuple | np.ndarray) or len(row) != len(rows) for row in rows):
        raise ValueError("must be one number or a square matrix")
    return tuple(tuple(map(read_number, row)) for row in rows)


class Utilization(HasSeries[F], Model):
    """The policy: scheduled renewables cover a share β of their output with probability 1 − ε."""

    beta: FractionSeries[F]
    epsilon: FractionSeries[F]


class DeviationPenalty(Model):
    """A charge per MWh on what is done beyond or short of an instruction, past a tolerance."""

    price: NonNegative
    # The greater of the two applies. The share is of the instruction.
    tolerance_mw: NonNegative = 0.0
    tolerance_share: Fraction = 0.0


class Case(Horizon):
    """A day-ahead market's inputs. Power is in MW, and prices and costs in money per MWh."""

    format: Literal[1] = 1
    name: Text = ""
    network_model: NetworkModel = "ac"
    # They replace every bus's own, in `feeder` too.
    voltage_limits: VoltageLimits | None = unwritten(None)
    feeder: MarketFeeder
    wholesale_price: Series
    shed_cost: NonNegativeSeries
    spill_cost: Series
    # Charged in a scenario that no action can balance, per MWh of the relief that is missing.
    imbalance_cost: Positive = 10_000.0
    utilization: Utilization = Utilization(beta=0.0, epsilon=1.0)
    # A matrix's rows follow the order of the renewables in `resources`.
    forecast_correlation: Annotated[
        Correlation, PlainValidator(_read_correlation), PlainSerializer(lambda value: value)
    ] = 0.0
    settlement: Literal["energy_and_reactive", "energy_only"] = "energy_and_reactive"
    # Access sold to aggregators. Every limit is kept for any use of it.
    access: SoldAccess | None = None
    # The most that the DSO may export, in the schedule and in every scenario, and what it is paid.
    export_limit_mw: NonNegativeSeries = 0.0
    export_price: Series | None = None
    # What it may take above or below its schedule in a scenario.
    balancing_purchase: Block | None = None
    balancing_sale: Block | None = None
    # Between the errors of uncertain loads, which are independent of the renewables'.
    load_correlation: Annotated[Number, Field(ge=-1, le=1)] = 0.0
    deviation_penalty: DeviationPenalty | None = None
    # Participants settle at prices within these. The DSO bears the difference.
    price_floor: Number | None = unwritten(None)
    price_cap: Number | None = unwritten(None)
    outages: Outages = unwritten(())
    resources: Annotated[tuple[Resource, ...], Field(max_length=MAX_RESOURCES)]

    @classmethod
    def cross_check(cls, data: object) -> Iterator[Fault]:
        yield from duplicate_ids(data, "resources")
        yield from model_faults(data)
        yield from wrong_lengths(cls, data, peek(data, "periods"))
        feeder, resources = peek(data, "feeder"), peek_list(data, "resources")
        yield from placing_faults(feeder, resources, ("resources",))
        sold = peek_list(peek(data, "access"), "buses")
        yield from placing_faults(feeder, sold, ("access", "buses"))
        yield from setting_faults(feeder, peek(data, "access"))
        sites = sum(peek(resource, "kind") == "renewable" for resource in resources)
        if fault := correlation_fault(peek(data, "forecast_correlation"), sites):
            yield ("forecast_correlation",), fault
        loads = sum(peek(unit, "sigma_mw") is not None for unit in resources) - sites
        if fault := correlation_fault(peek(data, "load_correlation"), loads, "uncertain loads"):
            yield ("load_correlation",), fault
        yield from trade_faults(data)
        yield from floor_above_cap(data)
        yield from _link_faults(data)
        yield from _outage_faults(data)

    @property
    def renewables(self) -> tuple[Renewable, ...]:
        return tuple(unit for unit in self.resources if isinstance(unit, Renewable))

    @property
    def uncertain(self) -> tuple[Resource, ...]:
        """The resources that have a column in every scenario."""
        return tuple(unit for unit in self.resources if unit.uncertainty)

    @property
    def linked(self) -> tuple[Resource, ...]:
        """The stores and ramped resources, sorted by id. With any, the day is cleared as one."""
        linked = sorted(filter(is_linked, self.resources), key=lambda r: natural_order(r.id))
        return self._available(linked, range(self.periods))

    def correlation_matrix(self) -> Floats:
        """The correlation between the errors of `renewables`."""
        return as_matrix(self.forecast_correlation, len(self.renewables))

    def period(self, period: int) -> "Case":
        """One period, counted from 0, as a case of its own.

        Its buses, branches and resources are sorted by id, so that the order of the input decides
        neither a tie nor a sampled scenario.
        """
        correlation = self.forecast_correlation
        if isinstance(correlation, tuple):
            keys = [natural_order(site.id) for site in self.renewables]
            order = sorted(range(len(keys)), key=keys.__getitem__)
            correlation = tuple(tuple(correlation[i][j] for j in order) for i in order)
        single: Case = narrowed(self, period)
        resources = sorted(single.resources, key=lambda r: natural_order(r.id))
        return single.model_copy(
            update={
                "start": self.period_start(period),
                "periods": 1,
                "feeder": derated(
                    self.feeder, outages_in(self.outages, self, period)
                ).in_id_order(),
                "outages": (),
                "forecast_correlation": correlation,
                "resources": self._available(resources, [period]),
            }
        )

    def outage_mw(self, period: int) -> dict[str, float]:
        """The most that each resource can do in a period, where an outage limits that."""
        outages, most_mw = outages_in(self.outages, self, period), dict[str, float]()
        for outage in outages:
            if name := outage.resource:
                most_mw[name] = min(outage.max_mw or 0.0, most_mw.get(name, np.inf))
        if dead := cut_off(self.feeder, outages):
            most_mw |= {unit.id: 0.0 for unit in self.resources if unit.bus in dead}
        return most_mw

    def _available(self, units: Sequence[Resource], periods: Sequence[int]) -> tuple[Resource, ...]:
        """The bids for some periods, less what outages take from them."""
        if not (self.outages and units):
            return tuple(units)
        most_mw = defaultdict[str, Floats](lambda: np.full(len(periods), np.inf))
        for index, period in enumerate(periods):
            for name, mw in self.outage_mw(period).items():
                most_mw[name][index] = mw
        figures = {name: tuple(mw) if len(mw) > 1 else mw.item() for name, mw in most_mw.items()}
        return tuple(
            unit.derated(figures[unit.id], self.period_hours) if unit.id in figures else unit
            for unit in units
        )


def digest(case: Case) -> str:
    """A fingerprint of a case, blind to its name, its order and its spelling.

    Defaults are left out, so that a later release which adds a key gives the same fingerprint.
    """
    return periods_digest([case.period(index) for index in range(case.periods)])


def periods_digest(periods: Sequence[Case]) -> str:
    """The `digest` of the case that has these periods."""
    first = periods[0].feeder
    parts = [first.model_dump(mode="json", exclude_defaults=True)]
    for period in periods:
        # Only an outage gives a period a feeder of its own.
        known = {"name", "feeder"} if period.feeder == first else {"name"}
        terms = period.model_dump(mode="json", exclude_defaults=True, exclude=known)
        parts.append(terms | {"start": period.start.timestamp()})
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def as_matrix(correlation: Correlation, sites: int) -> Floats:
    if isinstance(correlation, tuple):
        return np.array(correlation).reshape(sites, sites)
    return correlation + (1 - correlation) * np.eye(sites)


def _link_faults(data: object) -> Iterator[Fault]:
    try:
        horizon = Horizon.parse({key: peek(data, key) for key in Horizon.model_fields})
    except InputError:
        return  # Reported by the fields' own checks.
    linked = {n: unit for n, unit in enumerate(peek_list(data, "resources")) if is_linked(unit)}
    if len(linked) * horizon.periods > MAX_LINKED_PERIODS:
        counted = f"{len(linked):,} stores and ramps over {horizon.periods} periods"
        yield ("resources",), f"{counted} are more than the limit of {MAX_LINKED_PERIODS:,} in all"
        return
    for index, unit in linked.items():
        for path, fault in faults_alone(unit, horizon.periods, horizon.period_hours):
            yield ("resources", index, *path), fault


def _outage_faults(data: object) -> Iterator[Fault]:
    if outages := peek_list(data, "outages"):
        known = {peek_id(unit, "id") for unit in peek_list(data, "resources")}
        for index, outage in enumerate(outages):
            if (name := peek_id(outage, "resource")) and name not in known:
                yield ("outages", index, "resource"), f"unknown resource {name!r}"


def correlation_fault(value: object, sites: int, what: str = "renewables") -> str | None:
    try:
        correlation = _read_correlation(value)
    except ValueError:
        return None  # Absent, or reported by the field's own check.
    if isinstance(correlation, float):
        if sites > 1 and correlation < -1 / (sites - 1):
            return f"{sites} {what} cannot all correlate below {-1 / (sites - 1):.4g}"
        return None
    if len(correlation) != sites:
        return f"has {len(correlation)} rows for {sites} {what}"
    matrix = as_matrix(correlation, sites)
    if not np.allclose(matrix, matrix.T) or not np.allclose(np.diag(matrix), 1):
        return "must be symmetric, with 1 on its diagonal"
    if sites and np.linalg.eigvalsh(matrix)[0] < -_EIGENVALUE_TOLERANCE:
        return "is not positive semidefinite, so no errors can have these correlations"
    return None
