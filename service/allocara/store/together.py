"""Writes rows to several tables and commits. On PostgreSQL a few rows take one round trip."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

from sqlalchemy import Connection, Table, insert

from allocara.batching import batched
from allocara.store import tables
from allocara.store.database import upserts
from allocara.store.statements import Statement, columns, run

Rows = Sequence[Sequence[Any]]  # each with a value for every column

_FEW, _BATCH = 25, 2_000  # rows of one table


def commit(
    connection: Connection, trial: str, changes: Mapping[str, Any], rows: Mapping[Table, Rows]
) -> None:
    """Change the trial's own row, append to the log, and insert or replace the other rows."""
    statements = []
    for table, own in rows.items():
        if len(own) <= _FEW:
            statements += [Statement(_for_one(table), row) for row in own]
            continue
        for batch in batched(own, _BATCH):
            named = [dict(zip(table.c.keys(), row, strict=True)) for row in batch]
            connection.execute(_for_many(table)[connection.dialect.name], named)
    statements.append(Statement(_for_trial(*changes), (trial, *changes.values())))
    run(connection, *statements, Statement("COMMIT"))


@cache
def _for_many(table: Table) -> Mapping[str, Any]:
    appended = dict.fromkeys(("sqlite", "postgresql"), insert(table))
    return appended if table is tables.events else upserts(table)


@cache
def _for_one(table: Table) -> str:
    places = ", ".join(f"${place + 1}" for place in range(len(table.c)))
    added = f"INSERT INTO {table.name} ({columns(table)}) VALUES ({places})"
    key = ", ".join(f'"{c.name}"' for c in table.primary_key)
    others = ", ".join(f'"{c.name}" = excluded."{c.name}"' for c in table.c if not c.primary_key)
    return (
        added if table is tables.events else f"{added} ON CONFLICT ({key}) DO UPDATE SET {others}"
    )


@cache
def _for_trial(*changed: str) -> str:
    settings = ", ".join(f'"{name}" = ${place}' for place, name in enumerate(changed, 2))
    return f"UPDATE trials SET {settings} WHERE key = $1"
