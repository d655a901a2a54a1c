"""The tidy tables of each kind of result. docs/guides/reports.md describes their columns."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from decimal import Decimal
from operator import attrgetter

from feedermarket.access.auction import DIRECTIONS
from feedermarket.access.results import AccessAward, AuctionPeriod, AuctionResult, RiskFindings
from feedermarket.core.money import Statement
from feedermarket.core.series import at
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.results import DayResult, PeriodResult, Settlement
from feedermarket.explain.faces import whole_limits
from feedermarket.grid.limits import Limit
from feedermarket.numerics.tolerances import WATT_MW
from feedermarket.report.network.tables import (
    controls_table,
    network_tables,
    port_table,
    wired,
    with_rows,
)
from feedermarket.report.table import TidyTable, timed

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
_PRICED_ACCESS = "phases connection injection_price withdrawal_price"

_day, _certificate, _ac, _award, _delivery, _balancing, _auction, _access = (
    attrgetter(*columns.split())
    for columns in (_DAY, _CERTIFICATE, _AC, _AWARD, _DELIVERY, _BALANCING, _AUCTION, _ACCESS)
)
_UNCERTIFIED = (None,) * len(_CERTIFICATE.split())


def day_tables(case: Case, result: DayResult) -> dict[str, TidyTable]:
    periods, owners = timed(result.periods), _owners(case)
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
                    *(parts.energy, parts.congestion, parts.voltage, parts.loss),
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
                (*when, *owners[unit], *_award(award), *wired(units.get(unit), p, *prices))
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
        **network_tables(case, result),
    }


def _limits(case: Case, period: PeriodResult) -> Iterator[tuple[object, ...]]:
    # The last column is there only on a feeder with phases.
    columns = 6 + case.feeder.has_phases
    for b in whole_limits(period.binding_limits):
        priced = b.kind, b.element, b.shadow_price, _shadow_unit(b.limit)
        yield (*priced, b.in_schedule, b.scenario_share, b.phase)[:columns]
    for limit in period.trade_limits:
        is_reached = limit.key == "export_limit_mw" and limit.mw + period.position_mw < WATT_MW
        traded = limit.key, case.feeder.substation, limit.shadow_price, "MWh"
        yield (*traded, is_reached, None, None)[:columns]


def settlement_tables(case: Case, settlement: Settlement) -> dict[str, TidyTable]:
    periods, owners = timed(settlement.periods), _owners(case)
    unmetered, prices = set(settlement.unmetered), ("balancing_price", "balancing_reactive_price")
    units = {unit.id: unit for unit in case.resources if case.feeder.has_phases}
    optional = {
        "phase-prices": port_table(periods, " ".join(prices), prices),
        "controls": controls_table(periods),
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
                    *wired(units.get(unit), p, *prices),
                )
                for when, p in periods
                for unit, delivery in p.deliveries.items()
            ),
        ),
        "accounts": accounts_table(settlement.statements),
        **with_rows(optional),
    }


def auction_tables(result: AuctionResult) -> dict[str, TidyTable]:
    periods, has_phases = timed(result.periods), result.network_model == "three_phase"
    is_wired = has_phases or any(a.phases or a.connection for a in result.periods[0].awards)
    tables = {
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
            f"period start {_ACCESS} {_PRICED_ACCESS * is_wired}",
            (
                (*when, *_access(award), *(_priced(p, award) if is_wired else ()))
                for when, p in periods
                for award in p.awards
            ),
        ),
        "limits": TidyTable.of(
            f"period start kind element shadow_price per{' phase' * has_phases}",
            (
                (*when, b.kind, b.element, b.shadow_price, _shadow_unit(b.limit))
                + (b.phase,) * has_phases
                for when, p in periods
                for b in whole_limits(p.binding_limits)
            ),
        ),
        "accounts": accounts_table(result.statements),
    }
    parts = "price operating_cost congestion voltage"
    by_port = [
        port_table(
            periods,
            f"direction {parts}",
            (f"{direction}_price", f"{direction}_parts"),
            lambda price, parts, own=direction: (own, price, *vars(parts).values()),
        )
        for direction in DIRECTIONS
    ]
    risks = ((*when, *vars(p.risk).values()) for when, p in periods if p.risk)
    others = {
        "phase-prices": TidyTable(by_port[0].columns, [row for t in by_port for row in t.rows]),
        "controls": controls_table(periods),
        "risk": TidyTable.of(f"period start {' '.join(RiskFindings.model_fields)}", risks),
    }
    return tables | with_rows(others)


def _shadow_unit(limit: Limit) -> str:
    """What a limit's published shadow price is money per."""
    return {"pu": "pu²·h", "A": "A·h"}.get(limit.unit, f"{limit.unit}h")


def _priced(period: AuctionPeriod, award: AccessAward) -> tuple[object, ...]:
    prices = period.price_at(award, "injection"), period.price_at(award, "withdrawal")
    return award.phases, award.connection, *prices


def accounts_table(statements: Iterable[Statement]) -> TidyTable:
    """What each account receives for each item, over the whole horizon."""
    amounts: defaultdict[tuple[str, str, str], Decimal] = defaultdict(Decimal)
    for statement in statements:
        for line in statement.lines:
            amounts[statement.account, statement.role, line.item] += line.amount
    return TidyTable.of("account role item amount", ((*key, sum_) for key, sum_ in amounts.items()))


def _owners(case: Case) -> dict[str, tuple[str, str, str, str]]:
    return {unit.id: (unit.id, unit.participant, unit.kind, unit.bus) for unit in case.resources}
