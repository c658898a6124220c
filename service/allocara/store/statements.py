"""The statements that every assignment runs, which go to PostgreSQL several in a round trip.

One text serves both databases. Its parameters are question marks, and its names are the schema's.
"""

import json
import sqlite3
from collections.abc import Mapping, Sequence
from functools import cache
from types import SimpleNamespace
from typing import Any, NamedTuple, cast

import psycopg
from sqlalchemy import Connection, Table, exc

from allocara.batching import batched

Rows = list[tuple[Any, ...]]

_FEW, _BATCH = 25, 2_000  # rows of one table


class Statement(NamedTuple):
    sql: str
    values: Sequence[Any] = ()


def run(connection: Connection, *statements: Statement) -> list[Rows]:
    """Each one's rows. SQLite gives booleans as 0 and 1."""
    driver: Any = connection.connection.driver_connection
    try:
        if isinstance(driver, sqlite3.Connection):
            return [driver.execute(*statement).fetchall() for statement in statements]
        return cast(list[Rows], driver.run_together(statements))
    except (sqlite3.Error, psycopg.Error) as error:
        if lost := getattr(driver, "closed", False):
            connection.invalidate()
            connection.engine.pool.dispose()  # its idle connections have gone the same way
        base = connection.dialect.loaded_dbapi.Error
        raise exc.DBAPIError.instance(
            None, None, error, base, connection_invalidated=lost
        ) from error


def columns(table: Table) -> str:
    return ", ".join(f'"{column.name}"' for column in table.c)


def named(table: Table, rows: Rows) -> Any:
    """The first of these rows of all the table's `columns`, with their names. None if none."""
    return SimpleNamespace(**dict(zip(table.c.keys(), rows[0], strict=True))) if rows else None


def write_rows(
    connection: Connection, rows: Mapping[Table, Sequence[Sequence[Any]]], *then: Statement
) -> None:
    """Append to the log, and insert or replace other rows. Each has a value for every column."""
    statements: list[Statement] = []
    for table, own in rows.items():
        if len(own) <= _FEW:
            statements += [Statement(_for_one(table), row) for row in own]
        else:
            _write_many(connection, table, own)
    if statements or then:
        run(connection, *statements, *then)


def _write_many(connection: Connection, table: Table, rows: Sequence[Sequence[Any]]) -> None:
    names = table.c.keys()
    for batch in batched(rows, _BATCH):
        if connection.dialect.name == "sqlite":
            connection.exec_driver_sql(_for_one(table), list(batch))
            continue
        # As one JSON value. Python writes a float with every digit, which PostgreSQL reads so.
        content = json.dumps(
            [dict(zip(names, row, strict=True)) for row in batch], ensure_ascii=False
        )
        source = (
            f"SELECT {columns(table)} FROM json_populate_recordset(NULL::{table.name}, %s::json)"
        )
        connection.exec_driver_sql(_insert(table, source), (content,))


@cache
def _for_one(table: Table) -> str:
    return _insert(table, f"VALUES ({', '.join('?' * len(table.c))})")


def _insert(table: Table, source: str) -> str:
    added = f"INSERT INTO {table.name} ({columns(table)}) {source}"
    key = ", ".join(f'"{c.name}"' for c in table.primary_key)
    others = ", ".join(f'"{c.name}" = excluded."{c.name}"' for c in table.c if not c.primary_key)
    return (
        added if table.name == "events" else f"{added} ON CONFLICT ({key}) DO UPDATE SET {others}"
    )
