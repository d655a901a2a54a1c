"""The tables, and the last columns of others, that a plain radial feeder does not have."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from feedermarket.core.plain_data import tidy
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.results import DayResult
from feedermarket.grid.connection import PAIRS, Connected, figure_at, port_figures
from feedermarket.report.network.loading import schedule_loading
from feedermarket.report.table import TidyTable, timed

# What `timed` gives, for any kind of result.
Timed = Sequence[tuple[tuple[int, str], Any]]


def network_tables(case: Case, result: DayResult) -> dict[str, TidyTable]:
    periods, buses = timed(result.periods), {bus.id: bus for bus in case.feeder.buses}
    tables = {
        "phase-prices": port_table(
            periods,
            "dlmp energy congestion voltage loss reactive_price",
            ("dlmp", "dlmp_parts", "reactive_price"),
            lambda dlmp, parts, reactive: (dlmp, *vars(parts).values(), reactive),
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
        "controls": controls_table(periods),
        "sources": TidyTable.of(
            "period start bus mw",
            ((*when, *taken) for when, p in periods for taken in p.source_mw.items()),
        ),
    }
    return with_rows(tables)


def with_rows(tables: dict[str, TidyTable]) -> dict[str, TidyTable]:
    return {name: table for name, table in tables.items() if table.rows}


def port_table(
    periods: Timed,
    columns: str,
    names: Sequence[str],
    cells: Callable[..., tuple[object, ...]] = lambda *figures: figures,
) -> TidyTable:
    """A row for each phase and each pair, whose `cells` come from the figures of these names."""

    def rows() -> Iterator[tuple[object, ...]]:
        for when, period in periods:
            fields = [port_figures(period, name) for name in names]
            for bus, port in fields[0]:
                connection = "delta" if port in PAIRS else "wye"
                yield *when, bus, port, connection, *cells(*(own[bus, port] for own in fields))

    return TidyTable.of(f"period start bus phases connection {columns}", rows())


def wired(unit: Connected | None, period: object, *names: str) -> tuple[object, ...]:
    """How a resource on a feeder with phases is connected, and the prices there."""
    if unit is None:
        return ()
    return unit.phases, unit.connection, *(tidy(figure_at(period, name, unit)) for name in names)


def _loading(case: Case, result: DayResult) -> Iterator[tuple[object, ...]]:
    limits, sizes, shares = schedule_loading(case, result)
    for (when, _), *own in zip(timed(result.periods), sizes.tolist(), shares.tolist(), strict=True):
        for limit, size, share in zip(limits, *own, strict=True):
            if not math.isnan(size):
                rating = limit.element, limit.phase or None, size, limit.unit
                yield *when, *rating, None if math.isnan(share) else share


def controls_table(periods: Timed) -> TidyTable:
    rows: list[tuple[object, ...]] = []
    for when, period in periods:
        rows += ((*when, name, "regulator", tap, None) for name, tap in period.taps.items())
        rows += ((*when, name, "capacitor", None, on) for name, on in period.capacitors.items())
    return TidyTable.of("period start control kind tap on", rows)
