"""Connections and transactions, with the same guarantees on SQLite and PostgreSQL."""

import os
import sqlite3
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Row, Select, Table, create_engine, event, exc, make_url
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.sql.dml import Insert

from allocara.errors import Invalid, Unavailable

_PATIENCE = 60  # seconds to wait for a lock or a connection
_BATCH = 2_000
_SERVICE_LOCK = 0x616C6C6F


def wal_is_safe(version: tuple[int, ...]) -> bool:
    """A race in write-ahead mode can lose commits before 3.51.3, 3.50.7 and 3.44.6."""
    return (
        version >= (3, 51, 3) or (3, 50, 7) <= version < (3, 51) or (3, 44, 6) <= version < (3, 45)
    )


def _prepare_sqlite(connection: sqlite3.Connection, _: object) -> None:
    journal = "WAL" if wal_is_safe(sqlite3.sqlite_version_info) else "TRUNCATE"
    for pragma in (
        f"journal_mode={journal}",
        "synchronous=FULL",
        "fullfsync=ON",
        "foreign_keys=ON",
    ):
        connection.execute(f"PRAGMA {pragma}")


def _prepare_postgresql(connection: Any, _: object) -> None:
    connection.autocommit = True
    # A host that vanishes while it holds a trial's lock must not hold it for ever.
    connection.execute(
        f"SET lock_timeout = '{_PATIENCE}s'; SET idle_in_transaction_session_timeout = '120s';"
        "SET extra_float_digits = 3;"
        "SELECT set_config('synchronous_commit', 'on', false)"
        " WHERE current_setting('synchronous_commit') = 'off'"
    )


def _parse(text: str) -> URL:
    try:
        url = make_url(text)
    except (exc.ArgumentError, ValueError):
        url = URL.create("unknown")
    if url.get_backend_name() in ("postgresql", "postgres"):
        defaults = {"connect_timeout": "5", "tcp_user_timeout": "30000", "client_encoding": "utf8"}
        return url.set(drivername="postgresql+psycopg", query={**defaults, **url.query})
    if url.get_backend_name() != "sqlite" or url.database in (None, "", ":memory:"):
        raise Invalid(
            "The database URL must be sqlite:///FILE or postgresql://USER:PASSWORD@HOST/NAME.",
            "bad_database_url",
        )
    return url


class Database:
    def __init__(self, url: str) -> None:
        self.url = _parse(url)
        self.file = (
            Path(self.url.database or "") if self.url.get_backend_name() == "sqlite" else None
        )
        # The drivers' own transactions are off: `write` and `snapshot` begin theirs explicitly.
        self.engine = create_engine(
            self.url,
            isolation_level="AUTOCOMMIT",
            hide_parameters=True,
            pool_size=10,
            max_overflow=10,
            pool_timeout=_PATIENCE,
            connect_args={"timeout": _PATIENCE} if self.file else {},
        )
        event.listen(self.engine, "connect", _prepare_sqlite if self.file else _prepare_postgresql)
        # SQLite makes waiting writers poll. Within a process they can queue instead.
        self._turn = threading.Lock() if self.file else nullcontext()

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

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """A connection on which each statement sees what was last committed."""
        try:
            with self.engine.connect() as connection:
                yield connection
        except (exc.OperationalError, exc.InterfaceError, exc.TimeoutError) as error:
            raise _away() from error
        except exc.DBAPIError as error:
            # 25006: the server has become a read-only standby.
            if error.connection_invalidated or getattr(error.orig, "sqlstate", "") == "25006":
                self.engine.dispose()
                raise _away() from error
            raise

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """A transaction that is durably committed when the block ends."""
        begin = "BEGIN IMMEDIATE" if self.file else "BEGIN ISOLATION LEVEL READ COMMITTED"
        with self._turn, self.read() as connection:
            connection.exec_driver_sql(begin)
            yield connection
            connection.commit()

    @contextmanager
    def snapshot(self) -> Iterator[Connection]:
        """A view of one moment. Keep it short: without WAL, SQLite's writers wait for it."""
        with self.read() as connection:
            if self.file:
                connection.exec_driver_sql("BEGIN")
            else:  # through the driver, which streams rows only in a transaction of its own
                connection.execution_options(isolation_level="REPEATABLE READ")
            yield connection


def _away() -> Unavailable:
    return Unavailable("The database is not available. It is safe to send the request again.")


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


def upserts(table: Table) -> dict[str, Insert]:
    """For each dialect, an insert that replaces the row with the same primary key."""
    statements: dict[str, Insert] = {}
    for name, insert in (
        ("sqlite", sqlite.insert(table)),
        ("postgresql", postgresql.insert(table)),
    ):
        changes = {c.name: insert.excluded[c.name] for c in table.c if not c.primary_key}
        statements[name] = insert.on_conflict_do_update(
            index_elements=list(table.primary_key), set_=changes
        )
    return statements
