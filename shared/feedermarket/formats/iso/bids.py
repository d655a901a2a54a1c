"""What goes back to the ISO, as CSV with starts in UTC."""

from collections.abc import Iterable

from feedermarket.core.horizon import Horizon
from feedermarket.core.series import Figure, at
from feedermarket.dayahead.demand_curve import DemandCurve
from feedermarket.dayahead.results import DayResult
from feedermarket.formats.iso.writing import interval_csv


def purchase_csv(
    result: DayResult, export_price: Figure | None = None, labelled: bool = False
) -> str:
    """Export is a negative purchase, at the case's `export_price` if it has one."""
    rows = []
    for index, period in enumerate(result.periods):
        price = period.wholesale_price
        if period.export_mw and export_price is not None:
            price = at(export_price, index)
        rows.append((period.start, result.period_minutes, _figures(period.position_mw, price)))
    labels = (result.timezone, result.currency) if labelled else ()
    return interval_csv(["mw", "price"], rows, *labels)


def demand_curve_csv(curves: Iterable[DemandCurve], labelled_by: Horizon | None = None) -> str:
    rows = (
        (curve.start, curve.minutes, _figures(step.price, step.mw))
        for curve in curves
        for step in curve.steps
    )
    labels = (labelled_by.timezone, labelled_by.currency) if labelled_by else ()
    return interval_csv(["price", "mw"], rows, *labels)


def _figures(*figures: float) -> list[str]:
    return [f"{figure:z.6f}" for figure in figures]
