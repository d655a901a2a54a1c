"""An invoice as a table for a spreadsheet, and as a page to print."""

import re
from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from html import escape

from feedermarket.api.publications import Invoice, InvoiceLine
from feedermarket.formats.tables.writing import format_csv

HEADINGS = "Day", "Market", "Item", "Version", "Statement", "Billed before", "Amount"
STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 52rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.3rem } div { overflow-x: auto } table { border-collapse: collapse; width: 100% }
th, td { padding: .3rem .5rem; border-bottom: 1px solid #bbb; text-align: left }
td:first-child { white-space: nowrap } tr { break-inside: avoid }
th:nth-child(n+4), td:nth-child(n+4) { text-align: right; font-variant-numeric: tabular-nums }
@page { margin: 2cm } @media print { body { margin: 0; font-size: 10pt } }
"""


def title_of(invoice: Invoice) -> str:
    name = f"Invoice {invoice.number}" if invoice.number else "Draft invoice"
    return f"{name} for {invoice.account}, {invoice.first_day} to {invoice.last_day}"


def rows_of(invoice: Invoice) -> list[tuple[date, str, str, int, Decimal, Decimal, Decimal]]:
    return [
        (
            own.day,
            own.market_id,
            own.item,
            own.version,
            own.statement_total,
            own.billed_before,
            own.amount,
        )
        for own in invoice.lines
    ]


def balance_of(invoice: Invoice) -> str:
    way = "to pay" if invoice.total < 0 else "to receive"
    return f"Total {way}: {invoice.total.copy_abs():,.2f} {invoice.currency}".strip()


def remarks_of(invoice: Invoice) -> list[str]:
    return [f"Not included: {remark}." for remark in invoice.remarks]


def invoice_csv(invoice: Invoice) -> bytes:
    """A row for each line and no other, so that the amounts add up to the total."""
    whose = invoice.number or "", invoice.account, invoice.currency
    header = "invoice", "account", "currency", *InvoiceLine.model_fields
    return format_csv(header, ((*whose, *vars(line).values()) for line in invoice.lines))


def invoice_page(invoice: Invoice) -> str:
    def row(tag: str, cells: Sequence[object]) -> str:
        texts = (f"{cell:z,.2f}" if isinstance(cell, Decimal) else str(cell) for cell in cells)
        return f"<tr>{''.join(f'<{tag}>{escape(text)}</{tag}>' for text in texts)}</tr>\n"

    title, body = escape(title_of(invoice)), "".join(row("td", own) for own in rows_of(invoice))
    notes = (
        *remarks_of(invoice),
        "A positive amount is received by the account. Each line is the total of the account's "
        "statement for that market, less what earlier invoices had for it. No tax is included.",
    )
    return (
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{title}</title><style>{STYLE}</style>\n<h1>{title}</h1>\n"
        f"<p>Drawn up on {invoice.create_time:%Y-%m-%d}.</p>\n"
        f"<div><table><thead>{row('th', HEADINGS)}</thead><tbody>{body}</tbody></table></div>\n"
        f"<p><strong>{escape(balance_of(invoice))}</strong></p>\n"
        + "".join(f"<p>{escape(note)}</p>\n" for note in notes)
        + "</html>\n"
    )


def files_of(invoices: Sequence[Invoice]) -> dict[str, bytes]:
    """By name. The number keeps apart accounts whose names differ only in punctuation."""
    files: dict[str, bytes] = {}
    for index, invoice in enumerate(invoices, 1):
        which = f"invoice-{invoice.number}" if invoice.number else f"draft-{index}"
        name = f"{which}-{re.sub(r'[^A-Za-z0-9]+', '-', invoice.account)[:60]}"
        files |= {
            f"{name}.csv": invoice_csv(invoice),
            f"{name}.html": invoice_page(invoice).encode(),
        }
    return files
