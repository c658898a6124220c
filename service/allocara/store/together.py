"""Writes rows to several tables. On PostgreSQL that is one statement, so one round trip."""

import json
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

from sqlalchemy import Connection, Table, bindparam, insert, update

from allocara.batching import batched
from allocara.store import tables
from allocara.store.database import upserts

Rows = Sequence[Sequence[Any]]  # each with a value for every column

_BATCH = 2_000
_UPDATE_TRIAL = update(tables.trials).where(tables.trials.c.key == bindparam("trial"))


def write(
    connection: Connection, trial: str, changes: Mapping[str, Any], rows: Mapping[Table, Rows]
) -> None:
    """Change the trial's own row, append to the log, and insert or replace the other rows."""
    dialect, rows = connection.dialect.name, {table: own for table, own in rows.items() if own}
    if dialect == "postgresql" and sum(map(len, rows.values())) <= _BATCH:
        content = {table.name: _named(table, own) for table, own in rows.items()}
        # Python writes a float with every digit, and PostgreSQL reads that text as it stands.
        given = {name: json.dumps(own, ensure_ascii=False) for name, own in content.items()}
        statement = _one_statement(tuple(rows), tuple(changes))
        values = {f"new_{name}": value for name, value in changes.items()}
        connection.exec_driver_sql(statement, {**given, **values, "trial": trial})
        return
    for table, own in rows.items():
        for batch in batched(own, _BATCH):
            connection.execute(_statements(table)[dialect], _named(table, batch))
    connection.execute(_UPDATE_TRIAL, {"trial": trial, **changes})


def _named(table: Table, rows: Rows) -> list[dict[str, Any]]:
    names = table.c.keys()
    return [dict(zip(names, row, strict=True)) for row in rows]


@cache
def _statements(table: Table) -> Mapping[str, Any]:
    appended = dict.fromkeys(("sqlite", "postgresql"), insert(table))
    return appended if table is tables.events else upserts(table)


@cache
def _one_statement(written: tuple[Table, ...], changed: tuple[str, ...]) -> str:
    """Every name in it is the schema's own. Values go as parameters."""
    parts = []
    for table in written:
        name, key = table.name, ", ".join(f'"{c.name}"' for c in table.primary_key)
        others = ", ".join(
            f'"{c.name}" = excluded."{c.name}"' for c in table.c if not c.primary_key
        )
        replace = "" if table is tables.events else f" ON CONFLICT ({key}) DO UPDATE SET {others}"
        source = f"SELECT * FROM json_populate_recordset(NULL::{name}, %({name})s::json)"
        parts.append(f"to_{name} AS (INSERT INTO {name} {source}{replace})")
    columns = ", ".join(f'"{name}" = %(new_{name})s' for name in changed)
    return f"WITH {', '.join(parts)} UPDATE trials SET {columns} WHERE key = %(trial)s"
