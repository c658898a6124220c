"""The trial as the unit of locking: find it, lock it, record events, commit."""

import itertools
import re
from collections.abc import Container, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

from sqlalchemy import Connection, bindparam, select, update

from allocara.batching import batched
from allocara.errors import Conflict, NotFound
from allocara.store import tables
from allocara.store.database import Database, upserts
from allocara.store.log import Author, Chain
from allocara.text import fold, quoted
from allocara.trials import draws, ledger
from allocara.trials.access import Principal
from allocara.trials.definition import stored_definition
from allocara.trials.ledger import Ledger, Row, Totals
from allocara.trials.requests import TRIAL_ID
from allocara.trials.state import StoredState

_people = tables.participants
_TRIAL = select(tables.trials).where(tables.trials.c.key == bindparam("trial"))
_LOCKED_TRIAL = _TRIAL.with_for_update()
_UPDATE_TRIAL = update(tables.trials).where(tables.trials.c.key == bindparam("trial"))
_PEOPLE = select(_people).where(_people.c.trial == bindparam("trial"))
_ONE_BY = {c: _PEOPLE.where(_people.c[c] == bindparam("wanted")) for c in ("key", "code")}
_SAVE_PEOPLE = upserts(_people)
_BATCH = 500


class StoredTrial:
    """A trial's row."""

    def __init__(self, row: Any) -> None:
        self.key: str = row.key
        self.secret: str = row.secret
        self.test: bool = row.test
        self.created_at: str = row.created_at
        self.definition = stored_definition(row.spec)
        self.spec, self.layout = self.definition.spec, self.definition.layout
        self.totals = Totals(row.status, row.enrolled, row.imported, row.voided, row.responded)
        self.chain = Chain(row.key, row.events, row.head)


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


class LockedTrial(StoredTrial):
    """A trial that nobody else can change. What is recorded is written when the lock ends."""

    def __init__(self, connection: Connection, who: Principal, trial_id: str) -> None:
        super().__init__(trial_row(connection, who, trial_id, lock=True))
        self.who = who
        self.ledger = Ledger(self.definition.plan, self.totals)
        self.state = StoredState(connection, self.key, self.ledger)
        self.dry_run = False
        self._connection = connection
        self._had_imports = self.totals.imported > 0
        self._changed: dict[int, Row] = {}

    def find(self, participant_id: str) -> Row | None:
        return self._one_by("key", fold(participant_id))

    def participant(self, participant_id: str) -> Row:
        return reachable(self.who, self.find(participant_id), participant_id)

    def find_many(self, column: str, values: Iterable[str]) -> dict[str, Row]:
        """The participants with these keys or codes."""
        found = {}
        for batch in batched(values if self.totals.enrolled else (), _BATCH):
            query = _PEOPLE.where(_people.c[column].in_(batch))
            for row in self._connection.execute(query, {"trial": self.key}).all():
                found[getattr(row, column)] = Row._make(row)
        return found

    def _one_by(self, column: str, wanted: str) -> Row | None:
        parameters = {"trial": self.key, "wanted": wanted}
        row = self._connection.execute(_ONE_BY[column], parameters).first()
        return Row._make(row) if row else None

    def next_code(self, promised: Container[str] = ()) -> str:
        """A code for the next participant. Only an imported code can ever be in its way."""
        for number in itertools.count(self.totals.enrolled + 1, 1 << 32):
            code = draws.code(self.secret, number)
            if code not in promised and not (self._had_imports and self._one_by("code", code)):
                break
        return code

    def require_status(self, *allowed: str, action: str) -> None:
        if self.totals.status not in allowed:
            message = f"The trial is {self.totals.status}, so it takes no {action}."
            raise Conflict(message, f"trial_{self.totals.status}")

    def require_unlocked(self) -> None:
        self.require_status("active", "paused", "closed", action="changes")

    def require_room(self, newcomers: int) -> None:
        most = self.spec.max_size
        if most is not None and self.totals.randomized + newcomers > most:
            message = (
                f"The trial has {self.totals.randomized} participants; its max_size is {most}."
            )
            raise Conflict(message, "trial_full")

    def record(self, kind: str, author: Author, data: dict[str, Any]) -> None:
        """Log an event that concerns no single participant."""
        self.ledger.apply(self.chain.append(kind, author, data), data)

    def enrol(self, kind: str, author: Author, data: dict[str, Any]) -> Row:
        event = self.chain.append(kind, author, data, self.totals.enrolled + 1)
        row = self._changed[self.totals.enrolled + 1] = ledger.first_row(self.layout, event, data)
        self._load_stratum(row)
        self.ledger.apply(event, data)
        return row

    def change(self, row: Row, kind: str, author: Author, **details: Any) -> Row:
        """Log an event about a participant, and return their row as it then is."""
        data = {"participant_id": row.participant_id}
        if kind in ledger.CHANGES_TO_STRATA:
            data |= ledger.standing(self.layout, row)
            self._load_stratum(row)
        data |= details
        event = self.chain.append(kind, author, data, row.number)
        self.ledger.apply(event, data)
        changed = ledger.next_row(self.layout, row, event, data)
        if changed != row:
            self._changed[row.number] = changed
        return changed

    def _load_stratum(self, row: Row) -> None:
        self.state.load(self.definition.plan.stratum(ledger.decode(row.profile)))

    def save(self) -> None:
        if self.dry_run or not self.chain.save(self._connection):
            return
        upsert = _SAVE_PEOPLE[self._connection.dialect.name]
        for batch in batched(self._changed.values(), _BATCH):
            self._connection.execute(upsert, [row._asdict() for row in batch])
        self.state.save()
        ends = {"events": self.chain.length, "head": self.chain.head}
        self._connection.execute(_UPDATE_TRIAL, {"trial": self.key, **asdict(self.totals), **ends})


@contextmanager
def locked(database: Database, who: Principal, trial_id: str) -> Iterator[LockedTrial]:
    """One transaction. The commit is over before the block's caller can reply to anyone."""
    with database.write() as connection:
        trial = LockedTrial(connection, who, trial_id)
        yield trial
        trial.save()
