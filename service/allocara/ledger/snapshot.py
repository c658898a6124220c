"""Copies a trial's participants aside, so that slow work on them holds up no writer."""

import pickle
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from sqlalchemy import Connection, select

from allocara.ledger.rows import Row
from allocara.store.database import Database, stream
from allocara.store.tables import participants


@contextmanager
def one_moment(database: Database, trial: str) -> Iterator[tuple[Connection, Iterator[Row]]]:
    """A connection that sees one moment, and the trial's participants as of that moment."""
    with database.snapshot() as connection:
        yield connection, _spool(connection, trial)


def _spool(connection: Connection, trial: str) -> Iterator[Row]:
    """Read all rows now, into a private file without a name, and yield them later."""
    file = tempfile.TemporaryFile()  # noqa: SIM115 (the generator closes it)
    query = select(participants).filter_by(trial=trial).order_by(participants.c.number)
    for rows in stream(connection, query):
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
