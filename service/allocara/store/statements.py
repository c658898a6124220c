"""The few statements that every request runs, sent past SQLAlchemy and several at a time.

One text serves both databases. Its parameters are $1, $2 and so on, and its names are the schema's.
"""

import sqlite3
from collections.abc import Sequence
from functools import cache
from types import SimpleNamespace
from typing import Any, NamedTuple

import psycopg
from sqlalchemy import Connection, Table, exc

Rows = list[tuple[Any, ...]]


class Statement(NamedTuple):
    sql: str
    values: Sequence[Any] = ()


def run(connection: Connection, *statements: Statement) -> list[Rows]:
    """Each one's rows. On PostgreSQL it is one round trip. SQLite gives booleans as 0 and 1."""
    driver: Any = connection.connection.driver_connection
    try:
        if isinstance(driver, sqlite3.Connection):
            return [driver.execute(_for_sqlite(sql), own).fetchall() for sql, own in statements]
        return list(driver.statements.run(statements))
    except BaseException as error:
        if lost := getattr(driver, "closed", False):
            connection.invalidate()
            connection.engine.pool.dispose()  # its idle connections have gone the same way
        if not isinstance(error, sqlite3.Error | psycopg.Error):
            raise
        base = connection.dialect.loaded_dbapi.Error
        raise exc.DBAPIError.instance(
            None, None, error, base, connection_invalidated=lost
        ) from error


@cache
def _for_sqlite(sql: str) -> str:
    return sql.replace("$", "?")


def columns(table: Table) -> str:
    return ", ".join(f'"{column.name}"' for column in table.c)


def named(table: Table, rows: Rows) -> Any:
    """The first of these rows of all the table's `columns`, with their names. None if none."""
    return SimpleNamespace(**dict(zip(table.c.keys(), rows[0], strict=True))) if rows else None
