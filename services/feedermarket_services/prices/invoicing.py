"""Invoices: each account's statements over a span of days, less what it has been billed before.

A day-ahead market is billed once it is settled, and an auction once it is cleared. Whatever changes
in a span that has been billed is carried to the next invoice, so that an account's invoices always
add up to its statements as they stood at the last of them.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from typing import Any, Self

import sqlalchemy as sa
from pydantic import model_validator

from feedermarket.api.convert import to_message
from feedermarket.api.publications import InvoiceLine
from feedermarket.api.records import Market
from feedermarket.api.status import ConflictError
from feedermarket.api.v1.invoice_pb2 import Invoice
from feedermarket.api.v1.results_pb2 import OutcomePart
from feedermarket.core.horizon import Day
from feedermarket.core.schema import Model
from feedermarket_services.database import Lookup, now
from feedermarket_services.prices.tables import billed, billings, invoices, parts, publications

MAX_DAYS = 400
_NOTHING = Decimal("0.00")

# A role, and an account in it.
_Account = tuple[str, str]


class Days(Model):
    first_day: Day
    last_day: Day
    # Empty for every feeder.
    feeder_id: str

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if not 0 <= (self.last_day - self.first_day).days <= MAX_DAYS:
            raise ValueError(f"last_day must be first_day, or follow it within {MAX_DAYS} days")
        return self

    @classmethod
    def of(cls, holder: Any) -> Self:
        """Those of a request, or of a billing's row."""
        return cls.parse({name: getattr(holder, name) for name in cls.model_fields})

    def hold(self, market: Market) -> bool:
        is_on_feeder = self.feeder_id in ("", market.terms.feeder_id)
        return is_on_feeder and self.first_day <= _day_of(market) <= self.last_day


def reach(connection: sa.Connection, days: Days) -> tuple[datetime, datetime]:
    """A span of time that holds every market that could be on an invoice, in any zone."""
    earliest = connection.scalar(sa.func.min(billings.c.first_day).select()) or date.max.isoformat()
    first = min(days.first_day, date.fromisoformat(earliest)) - timedelta(1)
    after = days.last_day + timedelta(2)
    return datetime.combine(first, time(), UTC), datetime.combine(after, time(), UTC)


@dataclass
class _Entry:
    """A market, with the publications that it has been billed by and that it now stands at."""

    market: Market
    before: Any = None
    due: Any = None
    # The publication whose accounts are told why it is not on their invoices.
    held: Any = None
    why: str = ""
    # The position of the first publication that could be billed.
    first_settled: int = 0


class Ledger:
    def __init__(self, connection: sa.Connection, days: Days, markets: Sequence[Market]) -> None:
        self._connection, self._days = connection, days
        # Read first: a billing that is committed after this makes `issue` fail and start again.
        earlier = [Days.of(row) for row in connection.execute(billings.select())]
        self._position = len(earlier) + 1
        entries = {
            market.terms.id: _Entry(market)
            for market in sorted(markets, key=_day_of)
            if days.hold(market)
            or (_day_of(market) < days.first_day and any(own.hold(market) for own in earlier))
        }
        # Those outside the span may still be for the same hours as one within.
        every = {market.terms.id: _Entry(market) for market in markets} | entries
        self._fill_in(every)
        _hold_back_doubles(list(every.values()))
        self._entries = [e for e in entries.values() if days.hold(e.market) or e.due != e.before]

    def _fill_in(self, entries: dict[str, _Entry]) -> None:
        def rows(table: sa.Table, order: Any) -> Iterator[Any]:
            query = table.select().order_by(order)
            return Lookup(query, table.c.market_id).rows(self._connection, entries)

        by_position = {}
        for row in rows(publications, publications.c.position):
            by_position[row.position], entry = row, entries[row.market_id]
            if entry.market.state == "cancelled":
                continue
            if (row.kind, row.stage) == ("day_ahead", "clearing"):
                entry.held, entry.why = row, "is not settled yet"
            elif (row.kind, row.stage) != ("auction", "settlement"):
                entry.due, entry.held = row, None
                entry.first_settled = entry.first_settled or row.position
        for row in rows(billed, billed.c.billing):
            entries[row.market_id].before = by_position.get(row.publication)

    def draft(self, account: _Account | None) -> list[Invoice]:
        """With a line for every market in the span, billed or not."""
        return self._invoices(self._entries, account)

    def issue(self, key: str) -> list[Invoice]:
        """Record what has changed since it was last billed."""
        connection, days, position = self._connection, self._days, self._position
        row = days.model_dump(mode="json") | {"position": position, "key": key or None}
        connection.execute(billings.insert(), row)
        entries = [entry for entry in self._entries if entry.due != entry.before or entry.held]
        for entry in entries:
            if entry.due != entry.before:
                values = {
                    "market_id": entry.market.terms.id,
                    "publication": entry.due and entry.due.position,
                }
                connection.execute(billed.insert().values(billing=position), values)
        issued = [
            invoice for invoice in self._invoices(entries, None, only_news=True) if invoice.lines
        ]
        last = connection.scalar(sa.func.max(invoices.c.number).select()) or 0
        for number, invoice in enumerate(issued, last + 1):
            invoice.number = number
            row = {"number": number, "role": invoice.role, "account": invoice.account}
            connection.execute(
                invoices.insert().values(billing=position),
                row | {"body": invoice.SerializeToString()},
            )
        return issued

    def _invoices(
        self, entries: Sequence[_Entry], account: _Account | None, *, only_news: bool = False
    ) -> list[Invoice]:
        lines = defaultdict[tuple[str, str, str], list[InvoiceLine]](list)
        remarks = defaultdict[tuple[str, str, str], list[str]](list)
        for entry in entries:
            terms = entry.market.terms
            currency = terms.horizon.currency or ""
            for held in self._totals(entry.held, account):
                remarks[*held, currency].append(f"market {terms.id!r} {entry.why}")
            due = self._totals(entry.due, account)
            before = due if entry.before == entry.due else self._totals(entry.before, account)
            for own in due | before:
                line = _line(entry, due.get(own, _NOTHING), before.get(own, _NOTHING))
                is_wanted = own not in before or (self._days.hold(entry.market) and not only_news)
                if line.amount or is_wanted:
                    lines[*own, currency].append(line)
        return [
            to_message(
                Invoice,
                role=role,
                account=name,
                currency=currency,
                first_day=self._days.first_day,
                last_day=self._days.last_day,
                create_time=now(),
                total=sum((line.amount for line in lines[role, name, currency]), _NOTHING),
                lines=lines[role, name, currency],
                remarks=remarks[role, name, currency],
            )
            for role, name, currency in sorted({*lines, *remarks})
        ]

    def _totals(self, publication: Any, account: _Account | None) -> dict[_Account, Decimal]:
        """Every statement's but the DSO's, who writes the invoices. Each piece has the total."""
        if publication is None:
            return {}
        own = sa.select(sa.func.min(parts.c.position)).filter_by(
            publication=publication.position, section="statement"
        )
        own = own.where(parts.c.role != "dso").group_by(parts.c.role, parts.c.account)
        if account:
            own = own.filter_by(role=account[0], account=account[1])
        firsts = (
            parts.select()
            .filter_by(publication=publication.position)
            .where(parts.c.position.in_(own.correlate(None)))
        )
        return {
            (row.role, row.account): Decimal(OutcomePart.FromString(row.body).statement.total)
            for row in self._connection.execute(firsts)
        }


def issued_under(connection: sa.Connection, key: str, days: Days) -> list[Invoice] | None:
    """The invoices of the billing that has a key, if there is one."""
    if not key or not (row := connection.execute(billings.select().filter_by(key=key)).first()):
        return None
    if Days.of(row) != days:
        raise ConflictError(f"the idempotency key {key!r} was used for another request")
    query = sa.select(invoices.c.body).filter_by(billing=row.position).order_by(invoices.c.number)
    return [Invoice.FromString(body) for body in connection.scalars(query)]


def _day_of(market: Market) -> date:
    return market.terms.horizon.start.date()


def _hold_back_doubles(entries: Sequence[_Entry]) -> None:
    """Of day-ahead markets for the same hours, bill the one billed before, or settled first."""
    kept = defaultdict[str, list[tuple[float, float, str]]](list)
    settled = (entry for entry in entries if entry.due and entry.market.terms.day_ahead)
    for entry in sorted(settled, key=lambda entry: (entry.before is None, entry.first_settled)):
        terms = entry.market.terms
        start, end = terms.horizon.start.timestamp(), terms.horizon.end.timestamp()
        others = kept[terms.feeder_id]
        if doubled := [name for since, until, name in others if since < end and start < until]:
            entry.held, entry.due = entry.due, None
            entry.why = f"is held back, since {doubled[0]!r} is billed for the same hours"
        else:
            others.append((start, end, terms.id))


def _line(entry: _Entry, total: Decimal, before: Decimal) -> InvoiceLine:
    terms = entry.market.terms
    if entry.due is None:
        item = "cancellation"
    elif entry.before not in (None, entry.due):
        item = "correction"
    else:
        item = "access" if terms.auction else "energy"
    return InvoiceLine(
        market_id=terms.id,
        feeder_id=terms.feeder_id,
        day=_day_of(entry.market),
        item=item,
        version=entry.due.version if entry.due else 0,
        statement_total=total,
        billed_before=before,
        amount=total - before,
    )
