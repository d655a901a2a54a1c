"""Operations on invoices."""

from datetime import date

from feedermarket.api.convert import from_message
from feedermarket.api.publications import Invoice
from feedermarket.api.v1 import prices_pb2 as pb
from feedermarket.client.plans import Plan, call, keyed, listed
from feedermarket.core.money import Role


def draft_invoices(
    first_day: date,
    last_day: date,
    account: str = "",
    *,
    role: Role | None = None,
    feeder_id: str = "",
) -> Plan[list[Invoice]]:
    """The invoices for any span of days as they would be now: the caller's, or every account's."""
    span = {"first_day": first_day, "last_day": last_day, "feeder_id": feeder_id}
    response = yield from call(pb.DraftInvoicesRequest, account=account, role=role, **span)
    return [from_message(Invoice, invoice) for invoice in response.invoices]


def issue_invoices(
    first_day: date, last_day: date, *, feeder_id: str = "", key: str | None = None
) -> Plan[list[Invoice]]:
    """Bill every account for a span of days, and for corrections to the days billed before."""
    span = {"first_day": first_day, "last_day": last_day, "feeder_id": feeder_id}
    response = yield from keyed(pb.IssueInvoicesRequest, key, **span)
    return [from_message(Invoice, invoice) for invoice in response.invoices]


def list_invoices(account: str = "", *, role: Role | None = None) -> Plan[list[Invoice]]:
    """The invoices issued to an account; by default the caller's, or for the operator all."""
    return listed(Invoice, pb.ListInvoicesRequest, "invoices", account=account, role=role)
