"""Copies a trial's participants aside, so that slow work on them holds up no writer."""

import pickle
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any

from sqlalchemy import Connection, Select, select

from allocara.ledger.rows import Row
from allocara.store import log
from allocara.store.database import Database, stream
from allocara.store.tables import events, participants

_FEW_EVENTS = 2_000  # their participants can be read again while writers wait
_MOST_COPIES = 3


@contextmanager
def one_moment(database: Database, trial: str) -> Iterator[tuple[Connection, Iterator[Row]]]:
    """A connection that sees one moment, and the trial's participants as of that moment."""
    everyone = select(participants).filter_by(trial=trial).order_by(participants.c.number)
    if database.file is None:
        with database.snapshot() as connection:
            yield connection, _spooled(stream(connection, everyone))
        return
    # SQLite's writers wait for a reader. So copy a page at a time, and at the moment itself read
    # only those of whom the log has spoken since: no row changes without an event.
    for _ in range(_MOST_COPIES):
        start = _length(database, trial)
        copied = _spooled(_pages(database, everyone))
        if _length(database, trial) - start <= _FEW_EVENTS:
            break
    since = select(events.c.participant).where(events.c.trial == trial, events.c.seq > start)
    with database.snapshot() as connection:
        changed = connection.execute(everyone.where(participants.c.number.in_(since))).all()
        yield connection, _updated(copied, {row.number: Row._make(row) for row in changed})


def _length(database: Database, trial: str) -> int:
    with database.read() as connection:
        return log.end_of(connection, trial)[0]


def _pages(database: Database, everyone: Select[*tuple[Any, ...]]) -> Iterator[Sequence[Any]]:
    rest = everyone
    while True:
        with database.read() as connection:
            rows = connection.execute(rest.limit(database.page_size)).all()
        if not rows:
            return
        yield rows
        rest = everyone.where(participants.c.number > rows[-1].number)


def _updated(copied: Iterator[Row], changed: dict[int, Row]) -> Iterator[Row]:
    for row in copied:
        yield changed.pop(row.number, row)
    yield from changed.values()  # the newcomers


def _spooled(pages: Iterable[Sequence[Any]]) -> Iterator[Row]:
    """Read all rows now, into a private file without a name, and yield them later."""
    file = tempfile.TemporaryFile()  # noqa: SIM115 (the generator closes it)
    for rows in pages:
        pickle.dump([tuple(row) for row in rows], file)
    file.seek(0)
    return _unspool(file)


def _unspool(file: IO[bytes]) -> Iterator[Row]:
    with file:
        while True:
            try:
                yield from map(Row._make, pickle.load(file))
            except EOFError:
                return
