"""Access at a stated risk: what each level gains over the range, and how often a limit breaks."""

import numpy as np
from scipy.special import ndtr

from feedermarket.access.auction import Auction
from feedermarket.access.history import UtilityHistory
from feedermarket.core.series import at
from feedermarket.study.auction.subject import AuctionSubject
from feedermarket.study.finding import Chart, NotApplicableError, Outcome, Row, span, trend

_LEVELS = 0.0, 0.02, 0.05, 0.1, 0.2, 0.5
_SYNTHETIC_PROFILES, _SYNTHETIC_CORRELATION = 400, 0.5


def run(subject: AuctionSubject) -> Outcome:
    auction = subject.auction
    origin = f"The auction's own history has {auction.profile_count} profiles."
    if not auction.utility_history:
        auction = _with_synthetic_history(auction, subject.seed)
        origin = (
            f"The auction has no history, so this one is synthetic: {_SYNTHETIC_PROFILES} profiles "
            f"spread evenly over the utility's range, with a correlation of "
            f"{_SYNTHETIC_CORRELATION} between buses."
        )
    levels = sorted({*_LEVELS, auction.risk_level or 0.0})
    varied = (auction.model_copy(update={"risk_level": level}) for level in levels)
    rows: list[Row] = []
    for level, sale in zip(levels, subject.sell("risk", varied), strict=True):
        rows.append({"risk_level": level, "status": sale.status})
        if sale.cleared and (risk := sale.cleared.result.risk):
            figures = risk.model_dump(exclude_none=True)
            rows[-1] |= figures | {"surplus": sale.cleared.result.surplus}
    units = subject.units
    summary = (
        f"{origin} Over the range that it spans, the gain is "
        f"{span(rows, 'gained_injection_mw', units.figure)} {units.power_unit} of injection and "
        f"{span(rows, 'gained_withdrawal_mw', units.figure)} {units.power_unit} of withdrawal, "
        f"and the surplus {trend(rows, 'surplus', 'risk_level')} with the risk level."
    )
    gains = {"gained_injection_mw": "Injection", "gained_withdrawal_mw": "Withdrawal"}
    y_title = f"Over the range ({units.power_unit})"
    charts = [Chart("Access gained", "risk_level", "Risk level", gains, y_title)]
    if any("breaking_share" in row for row in rows):
        summary += (
            f" Of the held-out profiles, {span(rows, 'breaking_share', '.1%')} break a limit."
        )
        breaking = {"breaking_share": ""}
        title = "Held-out profiles that break a limit"
        charts.append(Chart(title, "risk_level", "Risk level", breaking, "Share"))
    return Outcome(rows, summary, charts)


def _with_synthetic_history(auction: Auction, seed: int) -> Auction:
    """Each entry is uniform on its range, and a normal factor that all share ties them."""
    ranges = sorted(
        auction.utility_range, key=lambda r: (r.bus, r.phases or "", r.connection or "")
    )
    if all(item.min_mw == item.max_mw for item in ranges):
        raise NotApplicableError("the auction has no history, and no range to draw one from")
    rng = np.random.default_rng(seed)
    common, *own = rng.standard_normal((len(ranges) + 1, _SYNTHETIC_PROFILES))
    shares = ndtr(
        _SYNTHETIC_CORRELATION**0.5 * common + (1 - _SYNTHETIC_CORRELATION) ** 0.5 * np.array(own)
    )
    history = []
    for item, share in zip(ranges, shares, strict=True):
        ends = {"mw": (item.min_mw, item.max_mw), "mvar": (item.min_mvar, item.max_mvar)}
        figures = {
            f"injection_{unit}": at(low, 0) + share * (at(high, 0) - at(low, 0))
            for unit, (low, high) in ends.items()
            if low is not None and high is not None
        }
        where = {"bus": item.bus, "phases": item.phases, "connection": item.connection}
        history.append(UtilityHistory(**where, **figures))
    return auction.model_copy(update={"utility_range": (), "utility_history": tuple(history)})
