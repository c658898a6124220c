"""Moves a ledger's state to and from the database."""

from collections.abc import Collection
from fractions import Fraction
from typing import Any

from sqlalchemy import Connection, Table, bindparam, delete, select

from allocara.design.moments import CellSums
from allocara.design.plan import Stratum
from allocara.ledger.ledger import Ledger
from allocara.ledger.rows import decode, encode
from allocara.store.database import upserts
from allocara.store.tables import margin_state, pool_state, stratum_state

Rows = dict[tuple[Any, ...], tuple[Any, ...]]  # primary key to the other columns

TABLES = (stratum_state, margin_state, pool_state)
_ALL = {table: select(table).where(table.c.trial == bindparam("trial")) for table in TABLES}
_ONE_STRATUM = _ALL[stratum_state].where(stratum_state.c.stratum == bindparam("stratum"))
_UPSERTS = {table: upserts(table) for table in TABLES}


def _written(sums: Collection[Fraction]) -> str:
    return " ".join(map(str, sums))


def _read(text: str) -> list[Fraction]:
    return [Fraction(*map(int, part.split("/"))) for part in text.split()]


def rows_of(ledger: Ledger, trial: str) -> dict[Table, Rows]:
    """The rows that stand for the margins, the pools, and the strata that events have touched."""
    ledger.settle()
    strata = {
        (trial, encode(stratum), window, arm): (
            cell.randomized,
            cell.responded,
            0 if window else ledger.blocks[stratum][arm],
            *map(str, (cell.y, cell.yy, cell.t, cell.tt, cell.ty, cell.y3, cell.y4)),
            _written(cell.z),
        )
        for window, sums in ledger.windows.items()
        for stratum in ledger.touched & sums.keys()
        for arm, cell in enumerate(sums[stratum])
    }
    return {
        stratum_state: strata,
        margin_state: {(trial, *key): (count,) for key, count in ledger.margins.items()},
        pool_state: {(trial, arm): (_written(sums),) for arm, sums in ledger.pools.items()},
    }


def read_rows(
    connection: Connection, table: Table, trial: str, stratum: Stratum | None = None
) -> Rows:
    query, key = _ALL[table] if stratum is None else _ONE_STRATUM, len(table.primary_key)
    rows = connection.execute(query, {"trial": trial, "stratum": encode(stratum or ())})
    return {tuple(row[:key]): tuple(row[key:]) for row in rows.all()}


class StoredState:
    """Loads into a ledger only what a change needs, and writes back only what it changed."""

    def __init__(self, connection: Connection, trial: str, ledger: Ledger) -> None:
        self._connection, self._trial, self._ledger = connection, trial, ledger
        self._stored: dict[Table, Rows] = {table: {} for table in TABLES}
        self._loaded: set[Stratum | None] = set()

    def load(self, stratum: Stratum | None) -> None:
        """Load one stratum, or with None all."""
        if stratum in self._loaded or None in self._loaded:
            return
        ledger = self._ledger
        if not self._loaded and ledger.plan.uses_margins:
            ledger.margins.update(
                {key[1:]: row[0] for key, row in self._fetch(margin_state).items()}
            )
        if not self._loaded and ledger.plan.uses_pools:
            ledger.pools.update(
                {key[1]: _read(row[0]) for key, row in self._fetch(pool_state).items()}
            )
        for (_, text, window, arm), row in self._fetch(stratum_state, stratum).items():
            if (levels := decode(text)) not in self._loaded:
                y, yy, t, tt, ty, y3, y4, *z = _read(" ".join(row[3:]))
                cell = CellSums(row[0], row[1], y, yy, int(t), int(tt), ty, y3, y4, z)
                ledger.windows[window][levels][arm] = cell
                ledger.blocks[levels][arm] += row[2]
        self._loaded.add(stratum)

    def _fetch(self, table: Table, stratum: Stratum | None = None) -> Rows:
        rows = read_rows(self._connection, table, self._trial, stratum)
        self._stored[table] |= rows
        return rows

    def save(self) -> None:
        for table, now in rows_of(self._ledger, self._trial).items():
            changed = [
                dict(zip(table.c.keys(), key + row, strict=True))
                for key, row in now.items()
                if self._stored[table].get(key) != row
            ]
            if changed:
                self._connection.execute(_UPSERTS[table][self._connection.dialect.name], changed)
        for _, margin, slot in self._stored[margin_state]:
            if (margin, slot) not in self._ledger.margins:  # an amendment has moved it
                where = {"trial": self._trial, "margin": margin, "arm": slot}
                self._connection.execute(delete(margin_state).filter_by(**where))
