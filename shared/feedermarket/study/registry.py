"""The experiments by name, and running them on a market."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

from feedermarket.access.auction import Auction
from feedermarket.core.errors import InputError, Problem, listed
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.options import DEFAULT_OPTIONS, Options
from feedermarket.execution.tasks import Executor, InlineExecutor, OnProgress, Runner
from feedermarket.study.auction import access, bids, risk, surplus
from feedermarket.study.auction.subject import AuctionSubject
from feedermarket.study.dayahead import (
    congestion,
    gap,
    policy,
    reserve,
    spillage,
    stochastic,
    totals,
)
from feedermarket.study.dayahead.subject import DaySubject
from feedermarket.study.finding import SOLVED, Finding, NotApplicableError, Outcome, Study

Subject = TypeVar("Subject", DaySubject, AuctionSubject)


@dataclass(frozen=True)
class Experiment(Generic[Subject]):
    title: str
    source: str
    run: Callable[[Subject], Outcome]


DAY_AHEAD: dict[str, Experiment[DaySubject]] = {
    "gap": Experiment("Gap and time against scenarios", "Tables II and V", gap.run),
    "totals": Experiment("Energy and reserve totals", "Tables III and VI", totals.run),
    "congestion": Experiment("DLMPs under congestion", "Table IV", congestion.run),
    "policy": Experiment("What a utilization policy costs", "Fig. 5", policy.run),
    "reserve": Experiment("Deployed reserve against the policy's share", "Fig. 6", reserve.run),
    "spillage": Experiment("Compliance against the spillage cost", "Fig. 7", spillage.run),
    "stochastic": Experiment("Stochastic against deterministic clearing", "Fig. 8", stochastic.run),
}
AUCTION: dict[str, Experiment[AuctionSubject]] = {
    "bids": Experiment("Marginal bids", "Fig. 2", bids.run),
    "access": Experiment("Access and prices by bus", "Fig. 3", access.run),
    "surplus": Experiment("Surplus against customer share and generation", "Fig. 4", surplus.run),
    "risk": Experiment("Access at a stated risk", "The proposed next step", risk.run),
}


def run_study(
    market: Case | Auction,
    names: Iterable[str] = (),
    options: Options = DEFAULT_OPTIONS,
    *,
    period: int | None = None,
    executor: Executor | None = None,
    on_progress: OnProgress | None = None,
) -> Study:
    """Run the named experiments, or all for this kind of market. `period` counts from 1.

    Apart from its timings, the result does not depend on the executor.
    """
    names = list(dict.fromkeys(name.lower() for name in names))
    _check(market, names, period)
    runner = Runner(executor or InlineExecutor(), on_progress)
    if isinstance(market, Case):
        day = DaySubject(market, period, options, runner)
        return _study(market.name, day, DAY_AHEAD, names, "do Prado and Qiao (2021)")
    auction = AuctionSubject(market, period, runner, options.seed)
    return _study(market.name, auction, AUCTION, names, "Chen, Bose and Tong (2022)")


def _check(market: Case | Auction, names: list[str], period: int | None) -> None:
    kind, known = (
        ("a day", [*DAY_AHEAD]) if isinstance(market, Case) else ("an auction", [*AUCTION])
    )
    problems = [
        Problem("", f"{kind} has no experiment {name!r}; choose from {', '.join(known)}")
        for name in names
        if name not in known
    ]
    if period is not None and not 1 <= period <= market.periods:
        problems.append(Problem("period", f"must be from 1 to {market.periods}, not {period}"))
    if isinstance(market, Case) and market.linked:
        fault = (
            "a study varies one period at a time, so it cannot take a day that stores or ramps "
            f"link ({listed(unit.id for unit in market.linked)}); study a copy without them"
        )
        problems.append(Problem("", fault))
    if problems:
        raise InputError(problems)


def _study(
    title: str,
    subject: Subject,
    experiments: Mapping[str, Experiment[Subject]],
    names: list[str],
    paper: str,
) -> Study:
    findings = []
    for name in names or experiments:
        experiment = experiments[name]
        try:
            outcome = experiment.run(subject)
        except NotApplicableError as reason:
            outcome = Outcome([], f"Does not apply: {reason}.")
        source = f"{experiment.source} of {paper}"
        findings.append(
            Finding(name, experiment.title, source, _summary(outcome), outcome.rows, outcome.charts)
        )
    return Study(title, subject.terms, findings, subject.units)


def _summary(outcome: Outcome) -> str:
    rows = outcome.rows
    faults = [row["status"] for row in rows if row.get("status", SOLVED) != SOLVED]
    if not faults:
        return outcome.summary
    lacking = f"Figures are missing in {len(faults)} of {len(rows)} rows; the first is {faults[0]}."
    # With no figure at all, there is no trend to speak of.
    has_figures = len(faults) < len(rows)
    return f"{outcome.summary} {lacking}" if has_figures else lacking
