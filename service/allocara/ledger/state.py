"""Moves a ledger's stratum state to and from the database."""

from collections.abc import Iterable
from fractions import Fraction
from typing import Any

from sqlalchemy import Connection, bindparam, select

from allocara.design.moments import CellSums
from allocara.design.plan import Stratum
from allocara.ledger.ledger import Ledger
from allocara.ledger.rows import decode, encode
from allocara.store.database import upserts
from allocara.store.tables import margin_state, stratum_state

Rows = dict[tuple[Any, ...], tuple[Any, ...]]  # primary key to the other columns

_ALL_STRATA = select(stratum_state).where(stratum_state.c.trial == bindparam("trial"))
_ONE_STRATUM = _ALL_STRATA.where(stratum_state.c.stratum == bindparam("stratum"))
_MARGINS = select(margin_state).where(margin_state.c.trial == bindparam("trial"))
_UPSERTS = {table: upserts(table) for table in (stratum_state, margin_state)}


def stratum_rows(ledger: Ledger, trial: str) -> Rows:
    """The rows that stand for the ledger's strata."""
    return {
        (trial, encode(stratum), arm): (
            cell.randomized,
            cell.responded,
            ledger.blocks[stratum][arm],
            *map(str, (cell.y, cell.yy, cell.t, cell.tt, cell.ty)),
        )
        for stratum, pair in ledger.sums.items()
        for arm, cell in enumerate(pair)
    }


def margin_rows(ledger: Ledger, trial: str) -> Rows:
    return {(trial, *key): (count,) for key, count in ledger.margins.items()}


def read_strata(connection: Connection, trial: str, stratum: Stratum | None = None) -> Rows:
    query = _ALL_STRATA if stratum is None else _ONE_STRATUM
    rows = connection.execute(query, {"trial": trial, "stratum": encode(stratum or ())})
    return _keyed(rows.all())


def read_margins(connection: Connection, trial: str) -> Rows:
    return _keyed(connection.execute(_MARGINS, {"trial": trial}).all())


def _keyed(rows: Iterable[Any]) -> Rows:
    return {tuple(row[:3]): tuple(row[3:]) for row in rows}


class StoredState:
    """Loads into a ledger only what a change needs, and writes back only what it changed."""

    def __init__(self, connection: Connection, trial: str, ledger: Ledger) -> None:
        self._connection, self._trial, self._ledger = connection, trial, ledger
        self._strata: Rows = {}
        self._margins: Rows | None = None
        self._loaded: set[Stratum | None] = set()

    def load(self, stratum: Stratum | None) -> None:
        """Load one stratum, or with None all."""
        if stratum in self._loaded or None in self._loaded:
            return
        ledger = self._ledger
        for key, row in read_strata(self._connection, self._trial, stratum).items():
            levels, arm = decode(key[1]), key[2]
            if levels not in self._loaded:
                randomized, responded, ledger.blocks[levels][arm], y, yy, t, tt, ty = row
                ledger.sums[levels][arm] = CellSums(
                    randomized, responded, Fraction(y), Fraction(yy), int(t), int(tt), Fraction(ty)
                )
                self._strata[key] = row
        self._loaded.add(stratum)
        if ledger.plan.uses_margins and self._margins is None:
            self._margins = read_margins(self._connection, self._trial)
            ledger.margins.update({key[1:]: row[0] for key, row in self._margins.items()})

    def save(self) -> None:
        for table, now, before in (
            (stratum_state, stratum_rows(self._ledger, self._trial), self._strata),
            (margin_state, margin_rows(self._ledger, self._trial), self._margins or {}),
        ):
            changed = [
                dict(zip(table.c.keys(), key + row, strict=True))
                for key, row in now.items()
                if before.get(key) != row
            ]
            if changed:
                self._connection.execute(_UPSERTS[table][self._connection.dialect.name], changed)
