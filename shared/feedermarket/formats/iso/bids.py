"""What goes back to the ISO, as CSV with starts in UTC."""

from collections.abc import Iterable
from datetime import datetime

from feedermarket.dayahead.demand_curve import DemandCurve
from feedermarket.dayahead.results import DayResult
from feedermarket.formats.iso.clock import stamp


def purchase_csv(result: DayResult) -> str:
    rows = (
        _row(period.start, result.period_minutes, period.position_mw, period.wholesale_price)
        for period in result.periods
    )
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
