"""A run: its progress, its report for review, and its publication."""

import asyncio

from starlette.responses import JSONResponse, Response

from feedermarket.access.results import AuctionResult
from feedermarket.api.outcomes import Outcome
from feedermarket.client import AccessSettlement, NotFoundError, Run, RunInputs
from feedermarket.dayahead.results import DayResult, Settlement
from feedermarket.report.labels import Units
from feedermarket.report.page import Fact, Section, page_policy, page_scripts, render_sections
from feedermarket.report.sections import headline
from feedermarket.report.wording import gap_claim, is_certain
from feedermarket_services.gateway.console.rendering import document, url
from feedermarket_services.gateway.console.visits import OPERATOR, Action, Done, Page, Visit


def _pulse(run: Run) -> dict[str, object]:
    step = run.progress
    doing = f"{step.stage}: {step.done} of {step.total} tasks" if step else run.state
    return {
        "stamp": f"{run.state} {run.published}",
        "text": f"Waiting: {run.waiting_for}" if run.waiting_for else doing.capitalize(),
        "share": step.done / step.total if step and step.total else 0,
    }


async def pulse(visit: Visit) -> Response:
    return JSONResponse(_pulse(await visit.client.get_run(visit.asked("run"))))


async def run_page(visit: Visit) -> Response:
    run = await visit.client.get_run(visit.asked("run"))
    market = await visit.client.get_market(run.market_id)
    outcome = await visit.client.get_run_outcome(run.id) if run.state == "succeeded" else None
    return visit.page(
        "run",
        run=run,
        market=market,
        pulse=_pulse(run),
        review=outcome and render_sections([_review(run, outcome, market.terms.horizon.currency)]),
        has_report=outcome and not isinstance(outcome, AccessSettlement),
        failure=str(run.failure.error()) if run.failure else "",
    )


def _review(run: Run, outcome: Outcome, currency: str | None) -> Section:
    """The figures and warnings that no one should publish without having seen."""
    units, advice = Units(currency=currency), getattr(outcome, "advice", ())
    match outcome:
        case DayResult(certificate=certificate):
            facts = [Fact("Expected cost", units.money(outcome.expected_cost))]
            if certificate:
                facts.append(Fact("Gap", *gap_claim(certificate, is_certain(outcome), units)))
        case Settlement():
            facts = [Fact("Cost", units.money(outcome.cost))]
        case AuctionResult():
            facts = [Fact("Surplus", units.money(outcome.surplus))]
        case _:
            count = len(outcome.breaches)
            facts = [Fact("Breaches", f"{count:,}", alarming=bool(count))]
    return headline(facts, [*dict.fromkeys([*run.warnings, *outcome.warnings])], advice)


async def report(visit: Visit) -> Response:
    outcome = await visit.client.get_run_outcome(visit.asked("run"))
    inputs = await visit.client.get_run_inputs(visit.asked("run"))
    content = await asyncio.to_thread(_report_of, inputs, outcome)
    return document(content, page_policy(page_scripts().values()))


def _report_of(inputs: RunInputs, outcome: Outcome) -> bytes:
    # Imported late, since they load the solvers.
    from feedermarket.report.auction import auction_page
    from feedermarket.report.day import day_page
    from feedermarket.report.settlement import settlement_page

    if isinstance(outcome, DayResult) and inputs.day_ahead:
        return day_page(inputs.day_ahead.case(), outcome)
    if isinstance(outcome, Settlement) and inputs.day_ahead:
        return settlement_page(inputs.day_ahead.case(), outcome)
    if isinstance(outcome, AuctionResult) and inputs.auction:
        return auction_page(inputs.auction.auction(), outcome)
    raise NotFoundError("an auction's settlement has no report")


async def publish(visit: Visit) -> Done:
    published = await visit.client.publish(visit.asked("run"))
    return Done(f"The {published.stage} is published.", url("/market", market=published.market_id))


async def cancel(visit: Visit) -> Done:
    run = await visit.client.cancel_run(visit.asked("run"))
    return Done("", url("/run", run=run.id))


VIEWS = (
    Page("/run", OPERATOR, run_page),
    Page("/run/pulse", OPERATOR, pulse),
    Page("/run/report", OPERATOR, report),
    Action("/run/publish", OPERATOR, publish, run_page),
    Action("/run/cancel", OPERATOR, cancel, run_page),
)
