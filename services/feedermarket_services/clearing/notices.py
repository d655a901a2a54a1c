"""What people are told. An open notice is one that needs the operator."""

import logging
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from feedermarket.api.status import NotFoundError
from feedermarket.api.v1 import clearing_pb2 as pb
from feedermarket_services.clearing.tables import notices
from feedermarket_services.database import now

_log = logging.getLogger(__name__)

_MOST_CHARACTERS = 4000


@dataclass(frozen=True)
class Board:
    """One market's notices, as one account writes them in one transaction."""

    connection: sa.Connection
    feeder_id: str
    market_id: str
    account: str

    def tell_everyone(self, kind: str, text: str, reason: str = "") -> None:
        self._add(pb.Notice(kind=kind, text=text, reason=reason, audience="everyone"))

    def tell(self, participant: str, kind: str, text: str, reason: str = "") -> None:
        notice = pb.Notice(kind=kind, text=text, reason=reason, audience="participant")
        notice.participant = participant
        self._add(notice)

    def tell_once(self, participant: str, kind: str, text: str) -> None:
        if text[:_MOST_CHARACTERS] not in self._texts(kind=kind, participant=participant):
            self.tell(participant, kind, text)

    def alert(self, kind: str, text: str) -> None:
        """Unless the operator has been told this, and it has not lapsed since."""
        if text[:_MOST_CHARACTERS] not in self._texts(kind=kind, audience="operator", lapsed=False):
            _log.warning("market %r needs the operator: %s", self.market_id, text)
            self._add(pb.Notice(kind=kind, text=text, audience="operator", is_open=True))

    def lapse(self, kinds: Collection[str], but: Mapping[str, str] | None = None) -> None:
        """Resolve the open notices of some kinds, but for those that still say what is so."""
        query = self._select(is_open=True).where(notices.c.kind.in_(kinds))
        for row in self.connection.execute(query).all():
            still_so = (but or {}).get(row.kind, "")[:_MOST_CHARACTERS]
            if pb.Notice.FromString(row.body).text != still_so:
                _resolve(self.connection, row, lapsed=True)

    def _select(self, **columns: object) -> sa.Select[Any]:
        return notices.select().filter_by(market_id=self.market_id, **columns)

    def _texts(self, **columns: object) -> set[str]:
        rows = self.connection.execute(self._select(**columns))
        return {pb.Notice.FromString(row.body).text for row in rows}

    def _add(self, notice: pb.Notice) -> None:
        notice.id = (self.connection.scalar(sa.func.max(notices.c.position).select()) or 0) + 1
        notice.create_time, notice.created_by = now(), self.account
        notice.feeder_id, notice.market_id = self.feeder_id, self.market_id
        notice.text = notice.text[:_MOST_CHARACTERS]
        names = "market_id", "kind", "audience", "participant", "is_open"
        row = {name: getattr(notice, name) for name in names}
        row |= {"position": notice.id, "lapsed": False, "body": notice.SerializeToString()}
        self.connection.execute(notices.insert(), row)


def board_of(connection: sa.Connection, market: pb.Market, account: str) -> Board:
    return Board(connection, market.terms.feeder_id, market.terms.id, account)


def listing(request: pb.ListNoticesRequest, *, sees_all: bool) -> sa.Select[Any]:
    query = sa.select(notices.c.body).where(notices.c.position > min(request.after_id, 2**62))
    if request.market_id:
        query = query.filter_by(market_id=request.market_id)
    if request.only_open:
        query = query.filter_by(is_open=True)
    if request.participant or not sees_all:
        own = (notices.c.audience == "participant") & (notices.c.participant == request.participant)
        query = query.where((notices.c.audience == "everyone") | own)
    return query


def resolve(connection: sa.Connection, notice_id: int) -> pb.Notice:
    row = connection.execute(notices.select().filter_by(position=min(notice_id, 2**62))).first()
    if row is None:
        raise NotFoundError(f"there is no notice {notice_id}")
    return (
        _resolve(connection, row, lapsed=False) if row.is_open else pb.Notice.FromString(row.body)
    )


def _resolve(connection: sa.Connection, row: Any, *, lapsed: bool) -> pb.Notice:
    notice = pb.Notice.FromString(row.body)
    notice.is_open, notice.resolve_time = False, now()
    values = {"is_open": False, "lapsed": lapsed, "body": notice.SerializeToString()}
    connection.execute(notices.update().filter_by(position=row.position), values)
    return notice


def open_by_kind(connection: sa.Connection) -> dict[str, int]:
    query = sa.select(notices.c.kind, sa.func.count()).filter_by(is_open=True)
    return dict(connection.execute(query.group_by(notices.c.kind)).all())
