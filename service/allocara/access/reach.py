"""Finds the trials and participants that a token reaches."""

import re
from typing import Any

from sqlalchemy import Connection, bindparam, select

from allocara.access.roles import Principal
from allocara.errors import NotFound
from allocara.ledger.rows import Row
from allocara.ledger.stored import StoredTrial
from allocara.schemas.requests import TRIAL_ID
from allocara.store import tables
from allocara.store.database import Database
from allocara.text import fold, quoted

_TRIAL = select(tables.trials).where(tables.trials.c.key == bindparam("trial"))
_LOCKED_TRIAL = _TRIAL.with_for_update()


def trial_row(connection: Connection, who: Principal, trial_id: str, lock: bool = False) -> Any:
    """A trial beyond the token's reach gets the same answer as one that does not exist."""
    key, row = fold(trial_id), None
    if re.fullmatch(TRIAL_ID, key) and who.reaches_trial(key):
        row = connection.execute(_LOCKED_TRIAL if lock else _TRIAL, {"trial": key}).first()
    if row is None:
        raise NotFound("There is no such trial.", "unknown_trial")
    return row


def read_trial(database: Database, who: Principal, trial_id: str) -> StoredTrial:
    with database.read() as connection:
        return StoredTrial(trial_row(connection, who, trial_id))


def reachable(who: Principal, row: Row | None, participant_id: str) -> Row:
    if row is None or not who.reaches_site(row.site_key):
        raise NotFound(f"There is no participant {quoted(participant_id)}.", "unknown_participant")
    return row
