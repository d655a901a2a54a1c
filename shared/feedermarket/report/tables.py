"""The tidy tables of each kind of result. docs/reports.md describes their columns."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from decimal import Decimal
from operator import attrgetter
from typing import TypeVar

from feedermarket.access.results import AuctionPeriod, AuctionResult
from feedermarket.core.money import Statement
from feedermarket.core.plain_data import tidy
from feedermarket.core.series import at
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.results import DayResult, PeriodResult, SettledPeriod, Settlement
from feedermarket.explain.faces import whole_limits
from feedermarket.grid.connection import Connected, figure_at
from feedermarket.grid.limits import Limit
from feedermarket.numerics.tolerances import WATT_MW
from feedermarket.report.loading import schedule_loading
from feedermarket.report.table import TidyTable
from feedermarket.report.wording import shadow_unit

Period = TypeVar("Period", PeriodResult, SettledPeriod, AuctionPeriod)

# Columns that are named after the fields which they hold.
_DAY = (
    "expected_cost sample_cost samples headroom_cost wholesale_price import_mw "
    "required_renewable_mw utilization_price"
)
_CERTIFICATE = "lower_bound upper_bound gap policy_violation_bound"
_AC = "lowest_voltage_pu highest_voltage_pu highest_loading losses_mw"
_AWARD = (
    "energy_mw reserve_increase_mw reserve_decrease_mw "
    "max_deployed_increase_mw max_deployed_decrease_mw "
    "charge_mw discharge_mw stored_mwh stored_energy_value"
)
_DELIVERY = "energy_mw deviation_mw increase_mw decrease_mw spill_mw shed_mw uninstructed_mw"
_BALANCING = "balancing_purchase_mw balancing_sale_mw"
_AUCTION = "surplus operator_revenue operator_cost"
_ACCESS = "participant bus injection_mw withdrawal_mw payment value"

_day, _certificate, _ac, _award, _delivery, _balancing, _auction, _access = (
    attrgetter(*columns.split())
    for columns in (_DAY, _CERTIFICATE, _AC, _AWARD, _DELIVERY, _BALANCING, _AUCTION, _ACCESS)
)
_parts = attrgetter("energy", "congestion", "voltage", "loss")
_UNCERTIFIED = (None,) * len(_CERTIFICATE.split())


def day_tables(case: Case, result: DayResult) -> dict[str, TidyTable]:
    periods, owners = _timed(result.periods), _owners(case)
    buses = {bus.id: bus for bus in case.feeder.buses}
    # An element on three buses is measured along its first span.
    branches = {span.id: span for span in reversed(case.feeder.spans)}
    units = {unit.id: unit for unit in case.resources if case.feeder.has_phases}
    prices = "dlmp", "reactive_price"
    export_price = case.wholesale_price if case.export_price is None else case.export_price
    return {
        "periods": TidyTable.of(
            f"period start {_DAY} {_CERTIFICATE} {_AC} "
            f"export_mw position_mw {_BALANCING} export_price export_limit_mw",
            (
                (*when, *_day(p))
                + (_certificate(p.certificate) if p.certificate else _UNCERTIFIED)
                + _ac(p.ac_check.schedule)
                + (p.export_mw, p.position_mw, *_balancing(p))
                + (at(export_price, p.period - 1), at(case.export_limit_mw, p.period - 1))
                for when, p in periods
            ),
        ),
        "prices": TidyTable.of(
            "period start bus dlmp energy congestion voltage loss reactive_price balancing_price",
            (
                (
                    *(*when, bus, p.dlmp[bus]),
                    *_parts(parts),
                    *(p.reactive_price[bus], p.balancing_price[bus]),
                )
                for when, p in periods
                for bus, parts in p.dlmp_parts.items()
            ),
        ),
        "awards": TidyTable.of(
            f"period start resource participant kind bus {_AWARD}"
            + f" phases connection {' '.join(prices)}" * case.feeder.has_phases,
            (
                (*when, *owners[unit], *_award(award), *_wired(units.get(unit), p, *prices))
                for when, p in periods
                for unit, award in p.awards.items()
            ),
        ),
        "flows": TidyTable.of(
            "period start branch from_bus to_bus mw mvar",
            (
                (*when, *branches[branch], flow.mw, flow.mvar)
                for when, p in periods
                for branch, flow in p.flows.items()
            ),
        ),
        "voltages": TidyTable.of(
            "period start bus voltage_pu v_min_pu v_max_pu",
            (
                (*when, bus, pu, buses[bus].v_min_pu, buses[bus].v_max_pu)
                for when, p in periods
                for bus, pu in p.voltage_pu.items()
            ),
        ),
        "limits": TidyTable.of(
            "period start kind element shadow_price per in_schedule scenario_share"
            + " phase" * case.feeder.has_phases,
            ((*when, *limit) for when, p in periods for limit in _limits(case, p)),
        ),
        "accounts": accounts_table(result.statements),
        **_network_tables(case, result),
    }


def _network_tables(case: Case, result: DayResult) -> dict[str, TidyTable]:
    """Those that a plain radial feeder has no rows for."""
    periods, buses = _timed(result.periods), {bus.id: bus for bus in case.feeder.buses}
    tables = {
        "phase-prices": _by_port(
            periods,
            "dlmp energy congestion voltage loss reactive_price",
            ("dlmp", "dlmp_parts", "reactive_price"),
            lambda dlmp, parts, reactive: (dlmp, *_parts(parts), reactive),
        ),
        "phase-voltages": TidyTable.of(
            "period start bus phases voltage_pu v_min_pu v_max_pu",
            (
                (*when, bus, port, pu, buses[bus].v_min_pu, buses[bus].v_max_pu)
                for when, p in periods
                for bus, own in p.phase_voltage_pu.items()
                for port, pu in own.items()
            ),
        ),
        "loading": TidyTable.of(
            "period start branch phase rating unit loading",
            () if case.feeder.is_plain else _loading(case, result),
        ),
        "controls": _controls(periods),
        "sources": TidyTable.of(
            "period start bus mw",
            ((*when, *taken) for when, p in periods for taken in p.source_mw.items()),
        ),
    }
    return _with_rows(tables)


def _with_rows(tables: dict[str, TidyTable]) -> dict[str, TidyTable]:
    return {name: table for name, table in tables.items() if table.rows}


def _by_port(
    periods: list[tuple[tuple[int, str], Period]],
    columns: str,
    names: Sequence[str],
    cells: Callable[..., tuple[object, ...]] = lambda *figures: figures,
) -> TidyTable:
    """A row for each phase and each pair, whose `cells` come from the figures of these names."""

    def rows() -> Iterator[tuple[object, ...]]:
        for when, period in periods:
            for way, connection in ("phase", "wye"), ("delta", "delta"):
                fields = [getattr(period, f"{way}_{name}") for name in names]
                for bus, ports in fields[0].items():
                    for port in ports:
                        yield *when, bus, port, connection, *cells(*(f[bus][port] for f in fields))

    return TidyTable.of(f"period start bus phases connection {columns}", rows())


def _wired(unit: Connected | None, period: object, *names: str) -> tuple[object, ...]:
    """How a resource on a feeder with phases is connected, and the prices there."""
    if unit is None:
        return ()
    return unit.phases, unit.connection, *(tidy(figure_at(period, name, unit)) for name in names)


def _loading(case: Case, result: DayResult) -> Iterator[tuple[object, ...]]:
    limits, shares = schedule_loading(case, result)
    parts = {part.id: part for part in (*case.feeder.branches, *case.feeder.elements)}
    ratings = [
        (
            x.element,
            x.phase or None,
            getattr(parts[x.element], x.kind.replace("forward", "max")),
            x.unit,
        )
        for x in limits
    ]
    for (when, _), own in zip(_timed(result.periods), shares.tolist(), strict=True):
        for rating, share in zip(ratings, own, strict=True):
            yield *when, *rating, None if math.isnan(share) else share


def _controls(periods: Iterable[tuple[tuple[int, str], PeriodResult | SettledPeriod]]) -> TidyTable:
    rows: list[tuple[object, ...]] = []
    for when, period in periods:
        rows += ((*when, name, "regulator", tap, None) for name, tap in period.taps.items())
        rows += ((*when, name, "capacitor", None, on) for name, on in period.capacitors.items())
    return TidyTable.of("period start control kind tap on", rows)


def _limits(case: Case, period: PeriodResult) -> Iterator[tuple[object, ...]]:
    # The last column is there only on a feeder with phases.
    columns = 6 + case.feeder.has_phases
    for b in whole_limits(period.binding_limits):
        priced = b.kind, b.element, b.shadow_price, shadow_unit(b.limit)
        yield (*priced, b.in_schedule, b.scenario_share, b.phase)[:columns]
    for limit in period.trade_limits:
        is_reached = limit.key == "export_limit_mw" and limit.mw + period.position_mw < WATT_MW
        traded = limit.key, case.feeder.substation, limit.shadow_price, "MWh"
        yield (*traded, is_reached, None, None)[:columns]


def settlement_tables(case: Case, settlement: Settlement) -> dict[str, TidyTable]:
    periods, owners = _timed(settlement.periods), _owners(case)
    unmetered, prices = set(settlement.unmetered), ("balancing_price", "balancing_reactive_price")
    units = {unit.id: unit for unit in case.resources if case.feeder.has_phases}
    optional = {
        "phase-prices": _by_port(periods, " ".join(prices), prices),
        "controls": _controls(periods),
    }
    return {
        "periods": TidyTable.of(
            f"period start cost {_AC} {_BALANCING}",
            ((*when, p.cost, *_ac(p.ac_check), *_balancing(p)) for when, p in periods),
        ),
        "prices": TidyTable.of(
            "period start bus balancing_price balancing_reactive_price",
            (
                (*when, bus, price, p.balancing_reactive_price[bus])
                for when, p in periods
                for bus, price in p.balancing_price.items()
            ),
        ),
        "deliveries": TidyTable.of(
            f"period start resource participant kind bus {_DELIVERY} unmetered"
            + f" phases connection {' '.join(prices)}" * case.feeder.has_phases,
            (
                (
                    *when,
                    *owners[unit],
                    *_delivery(delivery),
                    unit in unmetered,
                    *_wired(units.get(unit), p, *prices),
                )
                for when, p in periods
                for unit, delivery in p.deliveries.items()
            ),
        ),
        "accounts": accounts_table(settlement.statements),
        **_with_rows(optional),
    }


def auction_tables(result: AuctionResult) -> dict[str, TidyTable]:
    periods = _timed(result.periods)
    return {
        "periods": TidyTable.of(
            f"period start {_AUCTION} {_AC}",
            ((*when, *_auction(p), *_ac(p.ac_check)) for when, p in periods),
        ),
        "prices": TidyTable.of(
            "period start bus direction price operating_cost congestion voltage",
            (
                (
                    *(*when, bus, direction, prices[bus]),
                    *(parts.operating_cost, parts.congestion, parts.voltage),
                )
                for when, p in periods
                for direction, prices, by_bus in (
                    ("injection", p.injection_price, p.injection_parts),
                    ("withdrawal", p.withdrawal_price, p.withdrawal_parts),
                )
                for bus, parts in by_bus.items()
            ),
        ),
        "awards": TidyTable.of(
            f"period start {_ACCESS}",
            ((*when, *_access(award)) for when, p in periods for award in p.awards),
        ),
        "limits": TidyTable.of(
            "period start kind element shadow_price per",
            (
                (
                    *(*when, b.kind, b.element, b.shadow_price),
                    shadow_unit(Limit(b.kind, b.element)),
                )
                for when, p in periods
                for b in p.binding_limits
            ),
        ),
        "accounts": accounts_table(result.statements),
    }


def accounts_table(statements: Iterable[Statement]) -> TidyTable:
    """What each account receives for each item, over the whole horizon."""
    amounts: defaultdict[tuple[str, str, str], Decimal] = defaultdict(Decimal)
    for statement in statements:
        for line in statement.lines:
            amounts[statement.account, statement.role, line.item] += line.amount
    return TidyTable.of("account role item amount", ((*key, sum_) for key, sum_ in amounts.items()))


def _timed(periods: Iterable[Period]) -> list[tuple[tuple[int, str], Period]]:
    return [((period.period, period.start.isoformat()), period) for period in periods]


def _owners(case: Case) -> dict[str, tuple[str, str, str, str]]:
    return {unit.id: (unit.id, unit.participant, unit.kind, unit.bus) for unit in case.resources}
