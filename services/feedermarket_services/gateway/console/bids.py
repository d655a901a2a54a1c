"""Bidding by form or by file: for one market, for every day, or as the operator's correction.

The address names a `market`, or for standing bids a `feeder`.
"""

import asyncio
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from starlette.datastructures import UploadFile
from starlette.responses import Response

from feedermarket.access.auction import AccessBid
from feedermarket.client import BidRevision, Market, NotFoundError, Registration
from feedermarket.core.errors import InputError, Problem
from feedermarket.core.phrases import counted
from feedermarket.dayahead.resources import Resource
from feedermarket.formats.markets.offer_tables import offers_csv
from feedermarket.formats.markets.submissions import read_bids, read_standing_bids
from feedermarket_services.gateway.console.bid_form import BidForm
from feedermarket_services.gateway.console.rendering import download, url
from feedermarket_services.gateway.console.visits import (
    BIDDERS,
    OPERATOR,
    PARTICIPANT,
    Action,
    Done,
    Page,
    Visit,
    whole_number,
)

Offers = Sequence[Resource | AccessBid]

_SUFFIXES = ".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods", ".json", ".yaml", ".yml"
# One file at a time, so that uploads cannot take all of the gateway's threads or memory.
_READER = ThreadPoolExecutor(1, "uploads")


class Book(NamedTuple):
    """Where bids go: a market, or with None a feeder's standing bids."""

    market: Market | None
    feeder_id: str

    @property
    def query(self) -> dict[str, str]:
        return {"market": self.market.terms.id} if self.market else {"feeder": self.feeder_id}

    @property
    def address(self) -> str:
        return url("/market", **self.query) if self.market else "/resources"


async def _book(visit: Visit) -> Book:
    if visit.asked("feeder") and visit.role == "participant":
        return Book(None, visit.asked("feeder"))
    market = await visit.market()
    return Book(market, market.terms.feeder_id)


async def _bids_in(visit: Visit, book: Book) -> list[BidRevision]:
    if book.market:
        return await visit.client.list_bids(book.market.terms.id)
    return await visit.client.list_standing_bids(book.feeder_id)


async def _subject(visit: Visit, book: Book) -> tuple[Registration | None, BidRevision | None]:
    """The resource that the form is for, unless it is for access, and its present bid."""
    name, market = visit.asked("id"), book.market
    present = next((own for own in await _bids_in(visit, book) if own.bid_id == name), None)
    if market and market.terms.auction:
        if not present and (name or visit.role == "operator"):
            raise NotFoundError("there is no such bid")
        return None, present
    when = market.terms.horizon.start if market else None
    for resource in await visit.client.list_resources(book.feeder_id, time=when):
        if resource.id == name:
            return resource, present
    raise NotFoundError("there is no such resource")


def _entered_form(visit: Visit, resource: Registration | None) -> BidForm:
    texts = {name: visit.entered(name) for name in visit.form}
    return BidForm(resource, texts, with_costs=visit.role == "operator")


async def form_page(visit: Visit) -> Response:
    book = await _book(visit)
    resource, present = await _subject(visit, book)
    offer = present.bid.offer if present and present.bid else None
    if visit.was_refused("/bid"):
        form = _entered_form(visit, resource)
        form.mark([own for own in visit.faults if own.where != "reason"])
    else:
        form = BidForm.of(resource, offer, with_costs=visit.role == "operator")
    return visit.page("bid", book=book, resource=resource, present=present, form=form)


async def submit(visit: Visit) -> Done:
    book = await _book(visit)
    resource, present = await _subject(visit, book)
    owner = present.participant if present else visit.account
    return await _enter(visit, book, [_entered_form(visit, resource).offer(owner)])


async def _enter(visit: Visit, book: Book, offers: Offers) -> Done:
    client = visit.client
    if not book.market:
        resources = [own for own in offers if not isinstance(own, AccessBid)]
        receipts = await client.put_standing_bids(book.feeder_id, resources)
    elif visit.role == "operator":
        reason = visit.entered("reason")
        receipts = await client.correct_bids(book.market.terms.id, offers, reason=reason)
    else:
        receipts = await client.submit_bids(book.market.terms.id, offers)
    if len(receipts) == 1:
        return Done(
            f"Accepted: {receipts[0].bid_id}, revision {receipts[0].revision}.", book.address
        )
    return Done(f"Accepted: {counted(len(receipts), 'bid')}.", book.address)


async def withdraw(visit: Visit) -> Done:
    book, name = await _book(visit), visit.asked("id")
    if book.market:
        await visit.client.withdraw_bids(book.market.terms.id, name)
    else:
        await visit.client.withdraw_standing_bids(book.feeder_id, name)
    return Done(f"Withdrawn: {name}.", book.address)


async def exclude(visit: Visit) -> Done:
    market_id, name = visit.asked("market"), visit.asked("id")
    await visit.client.exclude_bids(market_id, name, reason=visit.entered("reason"))
    return Done(f"Excluded: {name}.", url("/market", market=market_id))


async def upload_page(visit: Visit) -> Response:
    return visit.page("upload", book=await _book(visit), suffixes=_SUFFIXES)


async def upload(visit: Visit) -> Done:
    book, file = await _book(visit), visit.form.get("file")
    if not (isinstance(file, UploadFile) and file.filename):
        raise InputError([Problem("file", "choose a file")])
    if (suffix := Path(file.filename).suffix.lower()) not in _SUFFIXES:
        raise InputError([Problem("file", "must be a CSV, xlsx, JSON or YAML file")])
    read: Callable[[Path], Offers]
    if book.market:
        read = partial(read_bids, periods=book.market.terms.horizon)
    else:
        minutes = whole_number("period_minutes", visit.entered("period_minutes"))
        read = partial(read_standing_bids, period_minutes=minutes)
    reading = _READER.submit(_read_upload, read, await file.read(), suffix)
    return await _enter(visit, book, await asyncio.wrap_future(reading))


def _read_upload(read: Callable[[Path], Offers], content: bytes, suffix: str) -> Offers:
    with TemporaryDirectory() as folder:
        (path := Path(folder, f"upload{suffix}")).write_bytes(content)
        return read(path)


async def table(visit: Visit) -> Response:
    offers = [own.bid.offer for own in await _bids_in(visit, await _book(visit)) if own.bid]
    content = await asyncio.to_thread(offers_csv, offers, with_costs=visit.role == "operator")
    return download("bids.csv", content)


VIEWS = (
    Page("/bid", BIDDERS, form_page),
    Action("/bid", BIDDERS, submit, form_page),
    Action("/bid/withdraw", PARTICIPANT, withdraw, form_page),
    Action("/bid/exclude", OPERATOR, exclude, form_page),
    Page("/upload", BIDDERS, upload_page),
    Action("/upload", BIDDERS, upload, upload_page),
    Page("/bids.csv", BIDDERS, table),
)
