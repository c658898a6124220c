"""SQLite connections whose commits are durable, and a check that the file can still be written."""

import contextlib
import sqlite3
from functools import partial
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, create_engine, event, exc
from sqlalchemy.pool import ConnectionPoolEntry

from allocara.store.statements import Statement

BEGINNING = [Statement("BEGIN IMMEDIATE")]  # of a write
LOCK_WAIT = 60  # seconds
_ROOM = 256 << 10  # bytes: several times what an assignment writes, journal and all


def wal_is_safe(version: tuple[int, ...]) -> bool:
    """A race in write-ahead mode can lose commits before 3.51.3, 3.50.7 and 3.44.6."""
    return (
        version >= (3, 51, 3) or (3, 50, 7) <= version < (3, 51) or (3, 44, 6) <= version < (3, 45)
    )


def _prepare(connection: sqlite3.Connection, _: object) -> None:
    journal = "WAL" if wal_is_safe(sqlite3.sqlite_version_info) else "TRUNCATE"
    for pragma in (
        f"journal_mode={journal}",
        "synchronous=FULL",
        "fullfsync=ON",
        "foreign_keys=ON",
    ):
        connection.execute(f"PRAGMA {pragma}")


def _replace_if_moved(file: str, _: object, record: ConnectionPoolEntry, __: object) -> None:
    """A connection would go on with a file that another has been put in the place of."""
    with contextlib.suppress(OSError):
        found = Path(file).stat().st_ino
        if record.info.setdefault("inode", found) != found:
            raise exc.DisconnectionError


def make_engine(url: URL, **options: Any) -> Engine:
    engine = create_engine(url, connect_args={"timeout": LOCK_WAIT}, **options)
    event.listen(engine, "connect", _prepare)
    event.listen(engine, "checkout", partial(_replace_if_moved, url.database or ""))
    return engine


def try_writing(connection: Connection) -> None:
    """Within a write, put pages on the disk and take them back."""
    connection.exec_driver_sql("SELECT version_num FROM alembic_version").all()
    usual = connection.exec_driver_sql("PRAGMA cache_size").scalar_one()
    connection.exec_driver_sql("PRAGMA cache_size=1")  # or they would stay in memory
    try:
        connection.exec_driver_sql(f"CREATE TABLE trial_write AS SELECT zeroblob({_ROOM})")
    finally:
        connection.rollback()
        connection.exec_driver_sql(f"PRAGMA cache_size={usual}")
