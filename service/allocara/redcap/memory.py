"""Whose arm REDCap has had, and whose id is held.

A record without an arm whose id is a participant's looks the same after a pass that died as
after a newcomer got a deleted record's number. Only this tells them apart. It holds ids, no arms.
"""

import os
import sqlite3
from pathlib import Path
from typing import Literal

from allocara.errors import Unavailable
from allocara.models import Notice

# REDCap has had the arm; the record has gone since, or lost it; there has never been a record.
Mark = Literal["told", "held", "absent"]


def _connect(file: Path | str) -> sqlite3.Connection:
    connection = sqlite3.connect(file, timeout=30)
    try:
        with connection:
            connection.execute(
                "CREATE TABLE IF NOT EXISTS marks (link, participant, mark,"
                " PRIMARY KEY (link, participant))"
            )
            connection.execute("DELETE FROM marks WHERE mark IS NULL")  # fails if it is read-only
    except sqlite3.Error:
        connection.close()
        raise
    return connection


class Memory:
    """The marks of one `link`: a trial, and the field that takes its arms."""

    def __init__(self, link: str) -> None:
        self._link, self.warnings = link, list[Notice]()
        try:
            state = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state"
            (folder := Path(state) / "allocara").mkdir(0o700, parents=True, exist_ok=True)
            self._connection = _connect(folder / "redcap.db")
        except (OSError, RuntimeError, sqlite3.Error) as error:  # RuntimeError: no home
            self._connection = _connect(":memory:")
            message = (
                f"Nothing is remembered between passes ({error}), so a deleted record's number "
                "could pass its arm to a newcomer. Set XDG_STATE_HOME to a writable folder."
            )
            self.warnings.append(Notice(code="no_memory", message=message))
        query = "SELECT participant, mark FROM marks WHERE link = ?"
        self._saved: dict[str, Mark | None] = dict(self._connection.execute(query, [link]))
        self.marks = dict(self._saved)  # by folded id

    def save(self) -> None:
        """Only what changed, since another sync may share the file."""
        new = [(self._link, k, m) for k, m in self.marks.items() if m != self._saved.get(k)]
        try:
            with self._connection:
                self._connection.executemany("REPLACE INTO marks VALUES (?, ?, ?)", new)
        except sqlite3.Error as error:
            detail = f"The sync's file redcap.db cannot be written: {error}."
            raise Unavailable(detail, "no_memory") from None
        self._saved = dict(self.marks)

    def close(self) -> None:
        try:
            self.save()
        finally:
            self._connection.close()
