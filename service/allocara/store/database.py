"""Connections and transactions, with the same guarantees on SQLite and PostgreSQL."""

import os
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

from sqlalchemy import Connection, Row, Select, exc

from allocara.errors import Invalid, Unavailable
from allocara.store import postgresql, sqlite, timeouts
from allocara.store.heads import Heads
from allocara.store.sqlite import wal_is_safe as wal_is_safe
from allocara.store.statements import Rows, Statement, run
from allocara.store.timeouts import Queue
from allocara.store.urls import parse_url

_CONNECTIONS = 20
_WRITERS = 15  # they may all be waiting for locks, so some connections are kept from them
_BATCH = 2_000
_SERVICE_LOCK = 0x616C6C6F
# PostgreSQL's codes for errors.
_READ_ONLY, _LOCK_TIMEOUT, _UNTRANSLATABLE = "25006", "55P03", "22P05"


class Database:
    def __init__(self, url: str) -> None:
        self.url = parse_url(url)
        self.file = (
            Path(self.url.database or "") if self.url.get_backend_name() == "sqlite" else None
        )
        # Seconds for a request to wait. On SQLite it may be behind any trial's import.
        self.timeout = sqlite.LOCK_WAIT if self.file else 20
        # Rows to a query, when reading many. SQLite's writers wait for each query.
        self.page_size = 250 if self.file else _BATCH
        # The drivers' own transactions are off: `write` and `snapshot` begin theirs explicitly.
        self.engine = (sqlite.make_engine if self.file else postgresql.make_engine)(
            self.url,
            isolation_level="AUTOCOMMIT",
            hide_parameters=True,
            pool_size=_CONNECTIONS // 2,
            max_overflow=_CONNECTIONS // 2,
        )
        self.heads = Heads()
        self.checked_server: Rows | None = None  # see store/origin.py
        self._connections, self._writers = Queue(_CONNECTIONS), Queue(_WRITERS)
        self._turns: WeakValueDictionary[str, Queue] = WeakValueDictionary()
        self._finding_turn = threading.Lock()

    def __enter__(self) -> "Database":
        return self

    def __exit__(self, *_: object) -> None:
        self.engine.dispose()

    def create_file(self) -> None:
        """Make the SQLite file if need be, and readable by its owner alone: it holds secrets."""
        if self.file:
            self.file.parent.mkdir(parents=True, exist_ok=True)
            if not self.file.exists():
                os.close(os.open(self.file, os.O_CREAT | os.O_WRONLY, 0o600))
            elif self.file.is_file() and self.file.stat().st_mode & 0o077:
                self.file.chmod(0o600)

    def _connect(self) -> Connection:
        try:
            return self.engine.connect()
        except exc.InvalidRequestError:  # the pool gives up after two stale connections
            raise _away() from ConnectionError("the host failed again while reconnecting")

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """A connection on which each statement sees what was last committed."""
        try:
            with self._connections.place(timeouts.current()), self._connect() as connection:
                yield connection
        except exc.DBAPIError as error:
            if _state(error) == _LOCK_TIMEOUT:
                raise timeouts.kept_waiting() from error
            if _state(error) == _UNTRANSLATABLE:
                raise Invalid(
                    "The database's encoding lacks a character of this request. "
                    "Its operator can move it to a UTF8 database with a backup and a restore."
                ) from None
            away = isinstance(error, exc.OperationalError | exc.InterfaceError)
            # A connection to a standby, or to a file that was read-only, would stay so.
            if (away and self.file) or _state(error) == _READ_ONLY:
                self.engine.dispose()
            if away or error.connection_invalidated or _state(error) == _READ_ONLY:
                raise _away() from error
            raise

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """A transaction that is durably committed when the block ends."""
        with self.write_after() as (connection, _):
            yield connection

    @contextmanager
    def write_after(self, *queries: Statement) -> Iterator[tuple[Connection, list[Rows]]]:
        """A `write` that begins with these queries, in the same round trip."""
        with self._turn(), self.read() as connection:
            opening = sqlite.BEGINNING if self.file else postgresql.beginning_of_write()
            connection.begin()  # sends nothing, but lets SQLAlchemy commit and roll back
            try:
                yield connection, run(connection, *opening, *queries)[len(opening) :]
            except exc.OperationalError as error:
                if _state(error) == _LOCK_TIMEOUT:
                    postgresql.end_abandoned(connection)
                raise
            connection.commit()

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """Writers that want one lock queue here, so that only the first holds a connection."""
        waiter = timeouts.current()
        with self._finding_turn:
            turn = self._turns.setdefault("" if self.file else waiter.subject, Queue(1))
        with turn.place(waiter), nullcontext() if waiter.urgent else self._writers.place(waiter):
            yield

    @contextmanager
    def snapshot(self) -> Iterator[Connection]:
        """A view of one moment. Keep it short: without WAL, SQLite's writers wait for it."""
        with self.read() as connection:
            if self.file:
                connection.exec_driver_sql("BEGIN")
            else:
                postgresql.begin_snapshot(connection)
            yield connection

    def check_ready(self) -> None:
        """Raise `Unavailable` unless the database answers and takes writes."""
        with self.write() as connection:
            (sqlite if self.file else postgresql).try_writing(connection)


def _state(error: exc.DBAPIError) -> str | None:
    return getattr(error.orig, "sqlstate", None)


def _away() -> Unavailable:
    return Unavailable("The database is not available. It is safe to send the request again.")


def cause_of(error: Unavailable) -> str | None:
    """Why, in the driver's words. For operators: it can name a host, but holds no trial's data."""
    cause = getattr(error.__cause__, "orig", error.__cause__)
    return None if cause is None else str(cause).partition("\n")[0]


def lock_service(connection: Connection) -> None:
    """Within `write`, exclude all others who change what belongs to no single trial."""
    if connection.dialect.name == "postgresql":
        connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_SERVICE_LOCK})")


def stream(
    connection: Connection, query: Select[*tuple[Any, ...]]
) -> Iterator[Sequence[Row[*tuple[Any, ...]]]]:
    """Within `snapshot`, a query's rows in batches, without holding them all."""
    with connection.execute(query.execution_options(yield_per=_BATCH)) as result:
        yield from result.partitions()


def clock(connection: Connection) -> float:
    """Seconds since 1970 by a clock that all hosts share."""
    if connection.dialect.name == "postgresql":
        query = "SELECT extract(epoch FROM clock_timestamp())"
        return float(connection.exec_driver_sql(query).scalar_one())
    return time.time()
