"""Finds the trials and participants that a token reaches."""

import re
from typing import Any

from sqlalchemy import Connection

from allocara.access.roles import Principal
from allocara.errors import NotFound
from allocara.ledger.rows import Row
from allocara.ledger.stored import StoredTrial
from allocara.schemas.requests import TRIAL_ID
from allocara.store import tables
from allocara.store.database import Database
from allocara.store.statements import Rows, Statement, columns, named, run
from allocara.text import fold, quoted

_TRIAL = f"SELECT {columns(tables.trials)} FROM trials WHERE key = ?"


def trial_query(who: Principal, trial_id: str, suffix: str = "") -> Statement:
    """A trial beyond the token's reach gets the same answer as one that does not exist."""
    key = fold(trial_id)
    reached = re.fullmatch(TRIAL_ID, key) and who.reaches_trial(key)
    return Statement(_TRIAL + suffix, [key if reached else None])


def found_trial(rows: Rows) -> Any:
    """The row that `trial_query` found."""
    if not rows:
        raise NotFound("There is no such trial.", "unknown_trial")
    row = named(tables.trials, rows)
    row.test = bool(row.test)
    return row


def trial_row(connection: Connection, who: Principal, trial_id: str) -> Any:
    return found_trial(*run(connection, trial_query(who, trial_id)))


def read_trial(database: Database, who: Principal, trial_id: str) -> StoredTrial:
    with database.read() as connection:
        return StoredTrial(trial_row(connection, who, trial_id))


def reachable(who: Principal, row: Row | None, participant_id: str) -> Row:
    if row is None or not who.reaches_site(row.site_key):
        raise NotFound(f"There is no participant {quoted(participant_id)}.", "unknown_participant")
    return row
