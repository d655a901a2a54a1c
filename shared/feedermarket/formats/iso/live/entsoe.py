"""ENTSO-E's Transparency Platform."""

import re
from collections.abc import Iterator
from datetime import datetime
from itertools import count

from feedermarket.core.errors import InputError
from feedermarket.formats.iso.bidding_zones import EIC_CODES
from feedermarket.formats.iso.content import Content
from feedermarket.formats.iso.live.web import PriceService, Session
from feedermarket.formats.iso.publishers.entsoe import acknowledgement
from feedermarket.formats.iso.quotes import Location, choose
from feedermarket.formats.iso.zones import CENTRAL_EUROPEAN

_PAGE_DOCUMENTS = 100


def _locate(location: str) -> str:
    """A zone's code, with any mark of a second series, as in DE-LU/2."""
    zone, slash, marks = location.strip().partition("/")
    if not re.fullmatch("[0-9]{2}[-0-9A-Z]{14}", code := zone.upper()):
        zones = [Location(name, eic) for name, eic in EIC_CODES.items()]
        code = choose(zones, zone, "ENTSO-E").code
    return code + slash + marks


def _pages(session: Session, code: str, start: datetime, end: datetime) -> Iterator[Content]:
    zone = code.partition("/")[0]
    query = {
        "documentType": "A44",
        "in_Domain": zone,
        "out_Domain": zone,
        "contract_MarketAgreement.type": "A01",
        "periodStart": f"{start:%Y%m%d%H%M}",
        "periodEnd": f"{end:%Y%m%d%H%M}",
    }
    # No reply says that it is the last, so pages are asked for until one brings nothing new.
    seen: set[tuple[str, ...]] = set()
    for offset in count(0, _PAGE_DOCUMENTS):
        known = len(seen)
        for content in session.get(query | {"offset": offset}):
            if (reason := acknowledgement(content)) is not None:
                raise InputError(f"ENTSO-E answered: {reason}")
            seen.update(
                tuple(period.value(name) for name in ("start", "resolution", "price.amount"))
                for period in content.xml.all("Period")
            )
            yield content
        if len(seen) == known:
            return


def _is_no_data(content: Content) -> bool:
    # Every acknowledgement has the code 999, so only its text tells.
    return "no matching data" in (acknowledgement(content) or "").lower()


SERVICE = PriceService(
    "ENTSO-E",
    "https://web-api.tp.entsoe.eu/api",
    CENTRAL_EUROPEAN,
    most_days=364,
    pause_s=0.5,
    locate=_locate,
    pages=_pages,
    explain=lambda content: acknowledgement(content) or "",
    is_no_data=_is_no_data,
    is_answer=lambda content: content.xml.name.endswith("_MarketDocument"),
    key_header="SECURITY_TOKEN",
    key_variable="FEEDERMARKET_ENTSOE_KEY",
    bans=True,
)
