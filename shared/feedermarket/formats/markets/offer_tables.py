"""Resources and bids for access as the table that `offers.py` reads."""

from collections.abc import Iterator, Sequence
from typing import Any

from feedermarket.access.auction import AccessBid
from feedermarket.core.series import at
from feedermarket.dayahead.resources import OPERATORS_COSTS, Resource
from feedermarket.formats.tables.writing import format_csv

_FIRST = "id", "participant", "bus", "kind", "direction", "phases", "connection", "period", "block"


def offers_csv(offers: Sequence[Resource | AccessBid], *, with_costs: bool = True) -> bytes:
    """Without `with_costs`, less the costs that only the operator may bid."""
    rows = [row for offer in offers for row in _rows(offer)]
    given = dict.fromkeys(name for row in rows for name in row) or dict.fromkeys(_FIRST[:4])
    header = [name for name in _FIRST if name in given]
    header += (
        name for name in given if name not in _FIRST and (with_costs or name not in OPERATORS_COSTS)
    )
    return format_csv(header, ([row.get(name, "") for name in header] for row in rows))


def _rows(offer: Resource | AccessBid) -> Iterator[dict[str, Any]]:
    """One for each block, in each period unless they are all alike."""
    fields = offer.model_dump(exclude_defaults=True)
    blocks = fields.pop("blocks", ())
    if not isinstance(offer, AccessBid):
        fields["kind"] = offer.kind
    for side in [name for name, value in fields.items() if isinstance(value, dict)]:
        fields |= {f"{side}_{term}": figure for term, figure in fields.pop(side).items()}
    figures = *fields.values(), *(figure for block in blocks for figure in block.values())
    periods = max((len(figure) for figure in figures if isinstance(figure, tuple)), default=0)
    for period in range(periods or 1):
        when = {"period": period + 1} if periods else {}
        for number, block in enumerate(blocks or [{}], 1):
            row = fields | when | ({"block": number, **block} if block else {})
            yield {name: at(value, period) for name, value in row.items()}
