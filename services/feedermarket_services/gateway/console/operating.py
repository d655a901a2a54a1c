"""The operator's actions on a market, and those that put one right."""

from datetime import datetime

from feedermarket.core.errors import InputError, Problem
from feedermarket.core.horizon import Horizon, at_offset
from feedermarket.dayahead.options import Options
from feedermarket_services.gateway.console.markets import home, market_page
from feedermarket_services.gateway.console.rendering import url
from feedermarket_services.gateway.console.visits import OPERATOR, Action, Done, Visit, whole_number


def _back(visit: Visit, news: str) -> Done:
    return Done(news, url("/market", market=visit.asked("market")))


def _key(visit: Visit) -> str | None:
    """Each showing of a form has its own, so that a double click acts once."""
    return f"{visit.request.url.path}/{key}" if (key := visit.entered("key")) else None


async def close(visit: Visit) -> Done:
    await visit.client.close_gate(visit.asked("market"))
    return _back(visit, "The gate is closed.")


async def clear(visit: Visit, *, trial: bool = False) -> Done:
    """With the options of the feeder's calendar, if it has one."""
    terms, options = (await visit.market()).terms, None
    if terms.day_ahead:
        calendars = {own.feeder_id: own.options for own in await visit.client.list_calendars()}
        options = calendars.get(terms.feeder_id)
        if samples := visit.entered("samples"):
            usual = options.model_dump(exclude_defaults=True) if options else {}
            options = Options.parse(usual | {"samples": whole_number("samples", samples)})
    run = await visit.client.start_clearing(terms.id, options, key=_key(visit), trial=trial)
    return Done("", url("/run", run=run.id))


async def try_out(visit: Visit) -> Done:
    return await clear(visit, trial=True)


async def settle(visit: Visit) -> Done:
    run = await visit.client.start_settlement(visit.asked("market"), key=_key(visit))
    return Done("", url("/run", run=run.id))


async def relax(visit: Visit) -> Done:
    beta, epsilon = _share(visit, "beta"), _share(visit, "epsilon")
    await visit.client.relax_policy(
        visit.asked("market"), beta, epsilon, reason=visit.entered("reason"), key=_key(visit)
    )
    return _back(visit, "The policy is relaxed.")


def _share(visit: Visit, name: str) -> float:
    try:
        return float(visit.entered(name))
    except ValueError:
        raise InputError([Problem(name, "must be a number from 0 to 1")]) from None


async def curtail(visit: Visit) -> Done:
    allowed = visit.entered("allowed") == "yes"
    await visit.client.allow_curtailment(
        visit.asked("market"), allowed, reason=visit.entered("reason"), key=_key(visit)
    )
    return _back(visit, f"Fixed loads may {'now' if allowed else 'no longer'} be curtailed.")


async def reopen(visit: Visit) -> Done:
    terms, text = (await visit.market()).terms, visit.entered("gate_close_time")
    until = _local_time(text, terms.horizon) if text else None
    await visit.client.reopen_gate(terms.id, until, reason=visit.entered("reason"), key=_key(visit))
    return _back(visit, "The gate is open again.")


def _local_time(text: str, horizon: Horizon) -> datetime:
    try:
        time = datetime.fromisoformat(text)
        time = time.replace(tzinfo=time.tzinfo or horizon.zone or horizon.start.tzinfo)
        if time.utcoffset() == time.replace(fold=1).utcoffset():
            return at_offset(time)
        fault = "falls in the change of clocks; choose a time before or after it"
    except (ValueError, OverflowError):
        fault = "must be a date and a time, such as 2026-07-01T11:30"
    raise InputError([Problem("gate_close_time", fault)])


async def cancel(visit: Visit) -> Done:
    if not visit.entered("sure"):
        raise InputError([Problem("sure", "tick this to cancel the market")])
    await visit.client.cancel_market(visit.asked("market"), reason=visit.entered("reason"))
    return _back(visit, "The market is cancelled.")


async def resolve(visit: Visit) -> Done:
    await visit.client.resolve_notice(visit.asked_number("notice"))
    return Done("The notice is marked as dealt with.", "/")


VIEWS = (
    Action("/market/close", OPERATOR, close, market_page),
    Action("/market/try", OPERATOR, try_out, market_page),
    Action("/market/clear", OPERATOR, clear, market_page),
    Action("/market/settle", OPERATOR, settle, market_page),
    Action("/market/relax", OPERATOR, relax, market_page),
    Action("/market/curtail", OPERATOR, curtail, market_page),
    Action("/market/reopen", OPERATOR, reopen, market_page),
    Action("/market/cancel", OPERATOR, cancel, market_page),
    Action("/notice/resolve", OPERATOR, resolve, home),
)
