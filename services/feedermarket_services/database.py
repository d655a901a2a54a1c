"""SQL storage, on SQLite or PostgreSQL, used from threads so that no call blocks the event loop."""

import asyncio
import hashlib
import threading
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext, suppress
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy import exc

from feedermarket.core.errors import FeedermarketError, InputError
from feedermarket_services import clock

if TYPE_CHECKING:
    from feedermarket_services.postgres import Server

T = TypeVar("T")
Work = Callable[[sa.Connection], T]

# SQLite numbers rows by itself only in a column declared INTEGER, which there has 64 bits.
SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")

_THREADS = 4
_MOST_TRIES = 20
_MOST_PARAMETERS = 5000
_DEADLOCK = "40P01"
# Errors are logged, and must not quote the bids in a statement.
_ENGINE_OPTIONS: dict[str, Any] = {"hide_parameters": True}


def new_metadata() -> sa.MetaData:
    """Tables whose constraints have names, which a later migration needs to change them."""
    kinds = ("ix", "uq", "fk", "pk")
    names = {kind: f"{kind}_%(table_name)s_%(column_0_N_name)s" for kind in kinds}
    return sa.MetaData(naming_convention=names)


def required(name: str, *definition: Any, **options: Any) -> sa.Column[Any]:
    """A column that is never null."""
    return sa.Column(name, *definition, nullable=False, **options)


def now() -> str:
    """The time, as it is stored and sent."""
    return clock.stamp(clock.now())


class Lookup:
    """A query's rows whose column has one of some values, however many those are.

    Building a query takes longer than running it, so one that every bid needs is built once.
    """

    def __init__(self, query: Any, column: sa.ColumnElement[Any]) -> None:
        self._query = query.where(column.in_(sa.bindparam("among", expanding=True)))

    def rows(
        self, connection: sa.Connection, values: Collection[str], **bound: str
    ) -> Iterator[Any]:
        listed = list(values)
        for first in range(0, len(listed), _MOST_PARAMETERS):
            chunk = listed[first : first + _MOST_PARAMETERS]
            yield from connection.execute(self._query, {"among": chunk, **bound}).all()


def insert_rows(connection: sa.Connection, table: sa.Table, rows: Sequence[dict[str, Any]]) -> None:
    """Insert many rows to a statement. Their keys are in one order, and their values plain.

    SQLAlchemy would take longer over each row than the database does.
    """
    if not rows:
        return
    mark = "?" if connection.dialect.name == "sqlite" else "%s"
    names, marks = ", ".join(rows[0]), f"({', '.join([mark] * len(rows[0]))})"
    step = _MOST_PARAMETERS // len(rows[0])
    for first in range(0, len(rows), step):
        some = rows[first : first + step]
        statement = f"INSERT INTO {table.name} ({names}) VALUES {', '.join([marks] * len(some))}"
        connection.exec_driver_sql(statement, tuple(chain.from_iterable(map(dict.values, some))))


def hold(connection: sa.Connection, *name: str) -> None:
    """Take turns with every process's transactions that hold this name. SQLite's always do."""
    if connection.dialect.name == "postgresql":
        key = int.from_bytes(hashlib.sha256(repr(name).encode()).digest()[:8], signed=True)
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(sa.literal(key, sa.BigInteger))))


class Database:
    """Runs functions of a connection, each as one transaction."""

    def __init__(self, url: str) -> None:
        parsed = _parse(url)
        on_sqlite = parsed.drivername == "sqlite"
        self._server = None if on_sqlite else _postgres(parsed)
        self.engine = self._server.engine if self._server else _sqlite(parsed)
        # SQLite has one writer at a time. Queueing here is quicker than its own sleeping.
        self._write_lock = threading.Lock() if on_sqlite else nullcontext()
        self._begin = "BEGIN IMMEDIATE" if on_sqlite else None
        self._readers = ThreadPoolExecutor(_THREADS, "sql-read")
        self._writers = ThreadPoolExecutor(_THREADS, "sql-write")

    def close(self) -> None:
        if self._server:
            self._server.close()
        self._readers.shutdown()
        self._writers.shutdown()
        self.engine.dispose()

    def migrate(self, service: str) -> None:
        """Bring a service's tables up to date."""
        config = Config(attributes={"version_table": f"{service}_alembic_version"})
        root = Path(__file__).parent
        config.set_main_option("path_separator", "newline")
        for option, path in (("script_location", root), ("version_locations", root / service)):
            config.set_main_option(option, str(path / "migrations").replace("%", "%%"))

        def upgrade(connection: sa.Connection) -> None:
            if self._server:
                self._server.lift_time_limits(connection)
            hold(connection, "migration", service)
            config.attributes["connection"] = connection
            command.upgrade(config, "head")

        try:
            self.write_blocking(upgrade)
        except (exc.DBAPIError, CommandError) as error:
            url = self.engine.url.difference_update_query(["password"])
            raise FeedermarketError(f"cannot use the database {url}: {_cause(error)}") from None

    def fault(self) -> str:
        """Why the database answers no query now, or "" if it does."""
        try:
            self.read_blocking(lambda connection: connection.scalar(sa.select(1)))
        except exc.SQLAlchemyError as error:
            return _cause(error)
        return ""

    async def read(self, work: Work[T]) -> T:
        return await asyncio.wrap_future(self._readers.submit(self.read_blocking, work))

    async def write(self, work: Work[T]) -> T:
        return await asyncio.wrap_future(self._writers.submit(self.write_blocking, work))

    def read_blocking(self, work: Work[T]) -> T:
        with self.engine.connect() as connection:
            return work(connection)

    def write_blocking(self, work: Work[T]) -> T:
        """Commit durably. Work that loses a race for a unique key, or a deadlock, runs again."""
        for _ in range(_MOST_TRIES - 1):
            try:
                return self._commit(work)
            except exc.IntegrityError:
                continue
            except exc.OperationalError as error:
                if getattr(error.orig, "sqlstate", None) != _DEADLOCK:
                    raise
        return self._commit(work)

    def _commit(self, work: Work[T]) -> T:
        with self._write_lock, self.engine.begin() as connection:
            if self._begin:
                connection.exec_driver_sql(self._begin)
            return work(connection)


def _cause(error: Exception) -> str:
    """The driver's own words, on one line."""
    return " ".join(str(getattr(error, "orig", error)).split()) or type(error).__name__


def _parse(text: str) -> sa.URL:
    try:
        url = sa.make_url(text)
    except (exc.ArgumentError, ValueError):
        raise InputError("the database URL cannot be read; try sqlite:///market.db") from None
    is_file = url.drivername == "sqlite" and url.database not in (None, "", ":memory:")
    if not is_file and url.drivername not in ("postgres", "postgresql", "postgresql+psycopg"):
        shown = url.set(query={})
        raise InputError(f"the database must be a SQLite file or PostgreSQL, not {shown}")
    return url


def _postgres(url: sa.URL) -> "Server":
    try:
        from feedermarket_services.postgres import Server
    except ImportError:
        raise InputError("PostgreSQL needs `pip install feedermarket[postgres]`") from None
    return Server(url, **_ENGINE_OPTIONS)


def _sqlite(url: sa.URL) -> sa.Engine:
    with suppress(OSError):  # It exists, or connecting will say what is wrong.
        Path(str(url.database)).touch(mode=0o600, exist_ok=False)
    options = {"timeout": 30, "isolation_level": None}
    engine = sa.create_engine(url, connect_args=options, **_ENGINE_OPTIONS)

    @sa.event.listens_for(engine, "connect")
    def configure(connection: Any, _: object) -> None:
        for pragma in ("journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON"):
            connection.execute(f"PRAGMA {pragma}")

    return engine
