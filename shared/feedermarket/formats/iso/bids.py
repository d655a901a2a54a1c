"""What goes back to the ISO, as CSV with starts in UTC."""

from collections.abc import Iterable
from datetime import datetime

from feedermarket.core.series import Figure, at
from feedermarket.dayahead.demand_curve import DemandCurve
from feedermarket.dayahead.results import DayResult
from feedermarket.formats.iso.clock import stamp


def purchase_csv(result: DayResult, export_price: Figure | None = None) -> str:
    """Export is a negative purchase, at the case's `export_price` if it has one."""
    rows = []
    for index, period in enumerate(result.periods):
        price = period.wholesale_price
        if period.export_mw and export_price is not None:
            price = at(export_price, index)
        rows.append(_row(period.start, result.period_minutes, period.position_mw, price))
    return "".join(["start,minutes,mw,price\n", *rows])


def demand_curve_csv(curves: Iterable[DemandCurve]) -> str:
    rows = (
        _row(curve.start, curve.minutes, step.price, step.mw)
        for curve in curves
        for step in curve.steps
    )
    return "".join(["start,minutes,price,mw\n", *rows])


def _row(start: datetime, minutes: int, *figures: float) -> str:
    cells = stamp(start), str(minutes), *(f"{x:z.6f}" for x in figures)
    return ",".join(cells) + "\n"
