"""The event log: append-only, and chained so that any change to its past shows."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, insert, select, tuple_

from allocara.batching import batched
from allocara.models import timestamp
from allocara.store.database import Database, lock_service
from allocara.store.tables import events

SERVICE = ""  # the log of what belongs to no trial
GENESIS = "0" * 64
_BATCH = 2_000
_INSERT = insert(events)


class Author(NamedTuple):
    """Who makes a change, and why. `actor` is the person behind the token."""

    token_id: str
    token_name: str
    actor: str | None = None
    reason: str | None = None


class Event(NamedTuple):
    trial: str
    seq: int
    type: str
    at: str
    token_id: str
    token_name: str
    actor: str | None
    reason: str | None
    participant: int | None
    data: str
    hash: str

    def details(self) -> dict[str, Any]:
        return dict(json.loads(self.data))

    def digest(self, previous: str) -> str:
        """SHA-256 of the previous event's hash and this one's other fields, as a JSON list."""
        text = json.dumps([previous, *self[:-1]], separators=(",", ":"))
        return hashlib.sha256(text.encode("ascii")).hexdigest()


class Chain:
    """The end of a log. Its holder must also hold that log's lock."""

    def __init__(self, trial: str, length: int = 0, head: str = GENESIS) -> None:
        self.trial, self.length, self.head = trial, length, head
        self._unsaved: list[Event] = []

    def append(
        self, kind: str, author: Author, data: Mapping[str, Any], participant: int | None = None
    ) -> Event:
        text = json.dumps(data, separators=(",", ":"), ensure_ascii=False, allow_nan=False)
        event = Event(
            self.trial, self.length + 1, kind, timestamp(), *author, participant, text, ""
        )
        event = event._replace(hash=event.digest(self.head))
        self.length, self.head = event.seq, event.hash
        self._unsaved.append(event)
        return event

    def save(self, connection: Connection) -> bool:
        """Write what was appended. False if there was nothing."""
        unsaved, self._unsaved = self._unsaved, []
        for batch in batched(unsaved, _BATCH):
            connection.execute(_INSERT, [event._asdict() for event in batch])
        return bool(unsaved)


def end_of(connection: Connection, trial: str) -> tuple[int, str]:
    """The number and hash of a log's last event."""
    query = select(events.c.seq, events.c.hash).where(events.c.trial == trial)
    last = connection.execute(query.order_by(events.c.seq.desc()).limit(1)).first()
    return (last.seq, last.hash) if last else (0, GENESIS)


def log_service_event(
    connection: Connection, kind: str, author: Author, data: Mapping[str, Any]
) -> None:
    lock_service(connection)
    chain = Chain(SERVICE, *end_of(connection, SERVICE))
    chain.append(kind, author, data)
    chain.save(connection)


def page(database: Database, trial: str, after: int, until: int, limit: int) -> list[Event]:
    # The log has no gaps, so the range says it all. The planner then needs no statistics.
    span = events.c.seq.between(after + 1, min(until, after + limit))
    return _fetch(database, [events.c.trial == trial, span], [events.c.seq], limit)


def read(database: Database, trial: str, until: int) -> Iterator[Event]:
    """Events 1 to `until`, in order. They never change, so no transaction is held open."""
    after, size = 0, database.page_size
    where = [events.c.trial == trial, events.c.seq <= until]
    while batch := _fetch(database, [*where, events.c.seq > after], [events.c.seq], size):
        yield from batch
        after = batch[-1].seq


def read_by_participant(database: Database, trial: str, until: int) -> Iterator[Event]:
    """The events up to `until` that concern a participant, by participant and then in order."""
    order, after = [events.c.participant, events.c.seq], (0, 0)
    while batch := _fetch(
        database, [events.c.trial == trial, tuple_(*order) > after], order, database.page_size
    ):
        yield from (event for event in batch if event.seq <= until)
        after = (batch[-1].participant or 0, batch[-1].seq)


def _fetch(
    database: Database,
    where: Sequence[ColumnElement[bool]],
    order: Sequence[ColumnElement[Any]],
    limit: int,
) -> list[Event]:
    with database.read() as connection:
        rows = connection.execute(select(events).where(*where).order_by(*order).limit(limit))
        return [Event._make(row) for row in rows.all()]
