"""Sends PostgreSQL an insert of many rows as one statement, with the rows as one JSON value."""

import json
from functools import lru_cache
from typing import Any

from sqlalchemy import Insert, Select, Table, Text, bindparam, column, select, text


def as_one_statement(
    connection: Any, statement: Any, rows: list[dict[str, Any]], one: Any, _options: object
) -> tuple[Any, Any, Any]:
    """For SQLAlchemy's event `before_execute`. Any other statement passes as it is."""
    if len(rows) < 2 or not _is_plain_insert(statement):
        return statement, rows, one
    table = connection.dialect.identifier_preparer.format_table(statement.table)
    # Python writes a float with every digit, and PostgreSQL reads that text as it stands.
    content = json.dumps(rows, ensure_ascii=False, separators=(",", ":"))
    return _from_json(statement, table, tuple(rows[0])), [], {"json_rows": content}


def _is_plain_insert(statement: Any) -> bool:
    return isinstance(statement, Insert) and isinstance(statement.table, Table)


@lru_cache(maxsize=64)
def _from_json(statement: Insert, table: str, names: tuple[str, ...]) -> Insert:
    source = text(f"json_populate_recordset(NULL::{table}, CAST(:json_rows AS json))")
    rows: Select[*tuple[Any, ...]] = select(*map(column, names)).select_from(
        source.bindparams(bindparam("json_rows", type_=Text))
    )
    return statement.from_select(names, rows)
