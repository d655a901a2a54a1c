"""An account's awards, statements and invoices. The operator names the `participant`."""

from collections import defaultdict
from datetime import date
from decimal import Decimal

from starlette.responses import Response

from feedermarket.client import Invoice, Market, NotFoundError
from feedermarket.core.errors import InputError, Problem
from feedermarket.core.money import Role
from feedermarket.report import invoice as layout
from feedermarket.report.labels import Units
from feedermarket.report.page import hash_source
from feedermarket_services.gateway.console.rendering import document, download
from feedermarket_services.gateway.console.visits import ACCOUNTS, BIDDERS, Page, Visit, if_there

# Each field of an award that a table shows, with its heading.
_POWERS = {
    "energy_mw": "Energy",
    "charge_mw": "Charge",
    "discharge_mw": "Discharge",
    "reserve_increase_mw": "Reserve to increase",
    "reserve_decrease_mw": "Reserve to decrease",
}


async def awards_page(visit: Visit) -> Response:
    market = await visit.market()
    if market.terms.auction:
        return await _access_page(visit, market)
    periods = await visit.client.get_awards(market.terms.id, visit.asked("participant"))
    resources = list(periods[0].awards) if periods else []
    chosen = _chosen(visit, "resource", resources)
    awards = [own.awards[chosen] for own in periods] if resources else []
    columns = {name: [getattr(own, name) or 0.0 for own in awards] for name in _POWERS}
    is_store = any(own.stored_mwh is not None for own in awards)
    always = ("charge_mw", "discharge_mw") if is_store else ("energy_mw",)
    powers = {
        _POWERS[name]: own
        for name, own in columns.items()
        if name in always or (name.startswith("reserve") and any(own))
    }
    figures_mw = (mw for own in powers.values() for mw in own)
    return visit.page(
        "awards",
        market=market,
        resources=resources,
        chosen=chosen,
        periods=periods,
        powers=powers,
        is_store=is_store,
        units=Units.for_figures(figures_mw, market.terms.horizon.currency),
    )


async def _access_page(visit: Visit, market: Market) -> Response:
    periods = await visit.client.get_access_awards(market.terms.id, visit.asked("participant"))
    buses = list(dict.fromkeys(award.bus for own in periods for award in own.awards))
    chosen = _chosen(visit, "bus", buses)
    rows = [(own.period, award) for own in periods for award in own.awards if award.bus == chosen]
    figures_mw = (max(award.injection_mw, award.withdrawal_mw) for _, award in rows)
    units = Units.for_figures(figures_mw, market.terms.horizon.currency)
    return visit.page("access", market=market, buses=buses, chosen=chosen, rows=rows, units=units)


def _chosen(visit: Visit, name: str, among: list[str]) -> str:
    """The one that was asked for, or else the first."""
    if (asked := visit.asked(name)) and asked not in among:
        raise NotFoundError(f"the account has no such {name} in this market")
    return asked or next(iter(among), "")


async def statement_page(visit: Visit) -> Response:
    market, client = await visit.market(), visit.client
    # Found first, so that the heading is that of the statement even if a correction comes between.
    published = await client.get_publication(market.terms.id)
    whose = visit.asked("participant")
    role: Role | None = "dso" if visit.role == "operator" and not whose else None
    statement = await if_there(
        client.get_statement(
            market.terms.id,
            whose or role or "",
            role=role,
            stage=published.stage,
            version=published.version,
        )
    )
    lines = statement.lines if statement else ()
    sums: defaultdict[tuple[str, str], Decimal] = defaultdict(Decimal)
    for line in lines:
        sums[line.resource, line.item] += line.amount
    resources = list(dict.fromkeys(line.resource for line in lines))
    chosen = _chosen(visit, "resource", resources)
    return visit.page(
        "statement",
        market=market,
        published=published,
        statement=statement,
        sums=sums,
        resources=resources,
        chosen=chosen,
        lines=[line for line in lines if line.resource == chosen],
        units=Units(currency=published.currency),
    )


async def invoices_page(visit: Visit) -> Response:
    first, last, drafts = None, None, []
    if visit.asked("from"):
        first, last = _asked_day(visit, "from"), _asked_day(visit, "to")
        drafts = await visit.client.draft_invoices(first, last)
    invoices = await visit.client.list_invoices()
    return visit.page("invoices", invoices=invoices[::-1], drafts=drafts, first=first, last=last)


def _asked_day(visit: Visit, name: str) -> date:
    try:
        return date.fromisoformat(visit.asked(name))
    except ValueError:
        raise InputError([Problem(name, "must be a day, such as 2026-07-01")]) from None


async def _invoice(visit: Visit) -> Invoice:
    """One that was issued, by its number, or else a draft."""
    if number := visit.asked_number("number", 0):
        found = [own for own in await visit.client.list_invoices() if own.number == number]
    else:
        drafts = await visit.client.draft_invoices(
            _asked_day(visit, "from"), _asked_day(visit, "to")
        )
        whose = visit.asked("role"), visit.asked("account"), visit.asked("currency")
        found = [own for own in drafts if (own.role, own.account, own.currency) == whose]
    if not found:
        raise NotFoundError("you have no such invoice")
    return found[0]


async def printable(visit: Visit) -> Response:
    policy = f"default-src 'none'; style-src {hash_source(layout.STYLE.encode())}"
    return document(layout.invoice_page(await _invoice(visit)).encode(), policy)


async def spreadsheet(visit: Visit) -> Response:
    invoice = await _invoice(visit)
    return download(f"invoice-{invoice.number or 'draft'}.csv", layout.invoice_csv(invoice))


VIEWS = (
    Page("/awards", BIDDERS, awards_page),
    Page("/statement", ACCOUNTS, statement_page),
    Page("/invoices", ACCOUNTS, invoices_page),
    Page("/invoice", ACCOUNTS, printable),
    Page("/invoice.csv", ACCOUNTS, spreadsheet),
)
