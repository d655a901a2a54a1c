"""Statements in decimal money.

A line's quantity and price are rounded half to even at 9 and 6 decimals, and its amount is their
product rounded at 6. One last line rounds a statement to whole cents. The DSO is the other party
to every line, so all accounts sum to exactly zero.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from decimal import ROUND_HALF_EVEN, Context, Decimal, localcontext
from typing import Annotated, Literal

from pydantic import PlainSerializer

from feedermarket.core.schema import Model, natural_order

# A context of our own, so that a caller's decimal settings change no amount.
_CONTEXT = Context(prec=50, rounding=ROUND_HALF_EVEN)
_NANO, _MICRO, _CENT = Decimal("1e-9"), Decimal("1e-6"), Decimal("0.01")
# A smaller quantity or price rounds to nothing.
LEAST_QUANTITY, LEAST_PRICE = float(_NANO / 2), float(_MICRO / 2)

Exact = Annotated[Decimal, PlainSerializer(lambda value: f"{value:f}", when_used="json")]
Role = Literal["participant", "dso", "wholesale"]


class Line(Model):
    """Quantity × price = amount. A positive quantity is sold, and a positive amount received."""

    # Counted from 1; None on the rounding line.
    period: int | None
    resource: str
    item: str
    quantity: Exact
    unit: str
    price: Exact
    amount: Exact


class Note(Model):
    """A figure shown for information, which is not part of the total."""

    resource: str
    text: str
    amount: Exact


class Statement(Model):
    """One account. `role` tells the DSO and the wholesale market from participants so named."""

    account: str
    role: Role
    total: Exact
    lines: tuple[Line, ...]
    notes: tuple[Note, ...] = ()


def to_decimal(value: float | Decimal, step: Decimal = _MICRO) -> Decimal:
    """Round half to even, from a float's shortest decimal form, and never to -0."""
    exact = value if isinstance(value, Decimal) else Decimal(str(value))
    return _CONTEXT.plus(_CONTEXT.quantize(exact, step))


def priced_line(
    period: int, resource: str, item: str, quantity: float, unit: str, price: float
) -> Line:
    """A line by the rounding rule."""
    exact_quantity, exact_price = to_decimal(quantity, _NANO), to_decimal(price)
    return Line(
        period=period,
        resource=resource,
        item=item,
        quantity=exact_quantity,
        unit=unit,
        price=exact_price,
        amount=to_decimal(_CONTEXT.multiply(exact_quantity, exact_price)),
    )


def close_accounts(
    participants: Mapping[str, Iterable[Line]],
    wholesale: Iterable[Line] | None = None,
    notes: Mapping[str, Iterable[Note]] | None = None,
    dso_notes: Iterable[Note] = (),
) -> tuple[Statement, ...]:
    """The participants' statements, then any wholesale market's, then the DSO's."""
    with localcontext(_CONTEXT):
        statements = [
            _statement(name, "participant", participants[name], (notes or {}).get(name, ()))
            for name in sorted(participants, key=natural_order)
        ]
        if wholesale is not None:
            statements.append(_statement("wholesale", "wholesale", wholesale, ()))
        return (*statements, _counterparty(statements, dso_notes))


def _statement(account: str, role: Role, lines: Iterable[Line], notes: Iterable[Note]) -> Statement:
    lines = list(lines)
    exact = sum((line.amount for line in lines), Decimal(0))
    total = to_decimal(exact, _CENT)
    if total != exact:
        lines.append(_lump(None, "rounding", total - exact))
    return Statement(account=account, role=role, total=total, lines=lines, notes=notes)


def _counterparty(statements: list[Statement], notes: Iterable[Note]) -> Statement:
    """The other side of every line, summed by period and item."""
    amounts: defaultdict[tuple[int | None, str], Decimal] = defaultdict(Decimal)
    for statement in statements:
        for line in statement.lines:
            amounts[line.period, line.item] -= line.amount
    keys = sorted(amounts, key=lambda key: (key[0] is None, key[0], key[1]))
    return _statement("dso", "dso", [_lump(*key, amounts[key]) for key in keys], notes)


def _lump(period: int | None, item: str, amount: Decimal) -> Line:
    return Line(
        period=period, resource="", item=item, quantity=1, unit="sum", price=amount, amount=amount
    )
