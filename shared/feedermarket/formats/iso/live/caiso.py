"""CAISO OASIS."""

from collections.abc import Iterator
from datetime import datetime

from feedermarket.core.errors import InputError
from feedermarket.formats.iso.content import Content
from feedermarket.formats.iso.live.web import PriceService, Session
from feedermarket.formats.iso.publishers.caiso import is_report, refusal
from feedermarket.formats.iso.zones import PACIFIC

_NO_DATA = "1000"
# Faults of the server's own: a timeout, no memory, a file or a connection lacking, work under way.
_PASSING = "1003", "1006", "1007", "1008", "1009", "1010", "1012", "1013", "1015"


def _pages(session: Session, node: str, start: datetime, end: datetime) -> Iterator[Content]:
    query = {
        "queryname": "PRC_LMP",
        "market_run_id": "DAM",
        "version": 12,
        "resultformat": 6,
        "node": node,
        "startdatetime": f"{start:%Y%m%dT%H:%M}-0000",
        "enddatetime": f"{end:%Y%m%dT%H:%M}-0000",
    }
    for content in session.get(query):
        # An error comes zipped like the prices, and with the same status.
        if error := refusal(content):
            raise InputError(f"CAISO answered with {error}")
        yield content


def _is_answer(content: Content) -> bool:
    return is_report(content) and content.xml.value("ERR_CODE") not in _PASSING


SERVICE = PriceService(
    "CAISO",
    "https://oasis.caiso.com/oasisapi/SingleZip",
    PACIFIC,
    # The limit is 31 days, which autumn's extra hour would pass.
    most_days=30,
    pause_s=5,
    locate=lambda location: location.strip().upper(),
    pages=_pages,
    explain=refusal,
    is_no_data=lambda content: content.xml.value("ERR_CODE") == _NO_DATA,
    is_answer=_is_answer,
)
