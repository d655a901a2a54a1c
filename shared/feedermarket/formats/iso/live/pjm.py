"""PJM Data Miner 2."""

import re
from collections.abc import Iterator
from datetime import UTC, date, datetime
from itertools import pairwise

from feedermarket.core.errors import InputError
from feedermarket.core.schema import peek, peek_list
from feedermarket.formats.iso.clock import DAY, MINUTE, midnight
from feedermarket.formats.iso.content import Content
from feedermarket.formats.iso.live.web import FetchError, PriceService, Session
from feedermarket.formats.iso.publishers.pjm import refusal
from feedermarket.formats.iso.zones import EASTERN

_PAGE_ROWS = 50_000
# Older prices are archived, and cannot be asked for by node.
_CURRENT_DAYS = 731


def _locate(location: str) -> str:
    if not re.fullmatch("[0-9]{1,12}", location := location.strip()):
        raise InputError("PJM is asked by pnode_id, such as 1 for PJM-RTO or 51288 for WESTERN HUB")
    return str(int(location))


def _pages(session: Session, pnode_id: str, start: datetime, end: datetime) -> Iterator[Content]:
    if start < datetime.now(UTC) - _CURRENT_DAYS * DAY:
        raise InputError(
            f"PJM serves no single node's prices from over {_CURRENT_DAYS} days ago; "
            "download them from Data Miner, and import the file"
        )
    # A request may not span New Year. It is split at both UTC's and Eastern time's, as PJM may
    # count by either.
    years = range(start.year, end.year + 1)
    new_years = (midnight(date(year, 1, 1), zone) for year in years for zone in (UTC, EASTERN))
    edges = [start, *(edge for edge in new_years if start < edge < end), end]
    for first, after in pairwise(edges):
        yield from _pages_in_a_year(session, pnode_id, first, after)


def _pages_in_a_year(
    session: Session, pnode_id: str, start: datetime, end: datetime
) -> Iterator[Content]:
    query = {
        # PJM includes the end.
        "datetime_beginning_utc": f"{start:%Y-%m-%d %H:%M} to {end - MINUTE:%Y-%m-%d %H:%M}",
        "pnode_id": pnode_id,
        "row_is_current": "TRUE",
        "rowCount": _PAGE_ROWS,
    }
    # Rows are counted here, so the key is never sent to a reply's `next` link.
    received = 0
    while pages := session.get(query | {"startRow": received + 1}):
        page = pages[0]
        total, items = peek(page.json, "totalRows"), peek_list(page.json, "items")
        if items:
            yield page
        received += len(items)
        if received >= total:
            return
        if not items:
            raise FetchError(f"PJM sent only {received} of {total} rows")


def _is_answer(content: Content) -> bool:
    return isinstance(peek(content.json, "totalRows"), int)


SERVICE = PriceService(
    "PJM",
    "https://api.pjm.com/api/v1/da_hrl_lmps",
    EASTERN,
    most_days=365,
    pause_s=10,
    locate=_locate,
    pages=_pages,
    explain=lambda content: refusal(content.json),
    is_no_data=lambda content: peek(content.json, "totalRows") == 0,
    is_answer=_is_answer,
    key_header="Ocp-Apim-Subscription-Key",
    key_variable="FEEDERMARKET_PJM_KEY",
)
