"""Several statements in one round trip, by libpq's pipeline mode.

psycopg's own pipelines wait for the server twice, and take longer than the statements themselves.
"""

import hashlib
import time
from collections.abc import Generator, Sequence
from functools import cache
from typing import Any

import psycopg
from psycopg.adapt import Transformer
from psycopg.pq import ConnStatus, ExecStatus
from psycopg.pq.abc import PGconn, PGresult
from psycopg.waiting import Wait

from allocara.store.statements import Rows, Statement

_PLAN_LIFE = 10  # seconds: a plan that was made for a small table must not outlast an import


class Pipeline:
    """It prepares its statements, unless a pooler may give each transaction another session."""

    def __init__(self, connection: psycopg.Connection[Any]) -> None:
        self._connection, self._types = connection, Transformer(connection)
        self._encoding = connection.info.encoding
        self._prepared: set[str] = set()
        self._planned_at = time.monotonic()
        self._direct = False
        # A pooler gives itself away by a process id of its own.
        found = self._exchange([Statement("SELECT pg_backend_pid()")])
        self._direct = found == [[(connection.info.backend_pid,)]]

    def run(self, statements: Sequence[Statement]) -> list[Rows]:
        """Each one's rows. After one that fails, the server skips the rest."""
        if self._direct and time.monotonic() > self._planned_at + _PLAN_LIFE:
            self._planned_at = time.monotonic()
            at = int(statements[0].sql.startswith("BEGIN"))  # nothing may come before that
            found = self._exchange([*statements[:at], Statement("DISCARD PLANS"), *statements[at:]])
            return found[:at] + found[at + 1 :]
        return self._exchange(statements)

    def _exchange(self, statements: Sequence[Statement]) -> list[Rows]:
        wire, given = self._connection.pgconn, [self._as_text(own) for _, own in statements]
        try:
            wire.enter_pipeline_mode()
            steps = self._send(wire, [sql for sql, _ in statements], given)
            results = self._connection.wait(_results(wire))
            wire.exit_pipeline_mode()
        except BaseException:
            self._connection.close()  # replies may still be on their way
            raise
        found = []
        for preparing, result in zip(steps, results, strict=True):
            if result.status == ExecStatus.FATAL_ERROR:
                raise psycopg.errors.error_from_result(result, self._encoding)
            if preparing:
                self._prepared.add(preparing)
            else:
                found.append(self._rows(result))
        return found

    def _as_text(self, values: Sequence[object]) -> list[bytes | None]:
        """Python writes a float with every digit, and PostgreSQL reads that text as it stands."""
        texts = [None if value is None else str(value).encode(self._encoding) for value in values]
        if b"\0" in b"".join(filter(None, texts)):  # libpq would cut the text there
            raise psycopg.DataError("PostgreSQL's text cannot hold a NUL")
        return texts

    def _send(
        self, wire: PGconn, texts: Sequence[str], given: Sequence[Sequence[bytes | None]]
    ) -> list[str | None]:
        """For each result to come, the statement that it prepares, if it does."""
        steps: list[str | None] = []
        for sql, values in zip(texts, given, strict=True):
            if self._direct:
                if sql not in self._prepared and sql not in steps:
                    wire.send_prepare(_name(sql), sql.encode())
                    steps.append(sql)
                wire.send_query_prepared(_name(sql), values)
            else:
                wire.send_query_params(sql.encode(), values)
            steps.append(None)
        wire.pipeline_sync()
        return steps

    def _rows(self, result: PGresult) -> Rows:
        if not result.ntuples:
            return []
        self._types.set_pgresult(result)
        return self._types.load_rows(0, result.ntuples, tuple)


@cache
def _name(sql: str) -> bytes:
    """From its text, so that no session can know another statement by it."""
    return hashlib.sha256(sql.encode()).hexdigest()[:32].encode()


def _results(wire: PGconn) -> Generator[Wait, Any, list[PGresult]]:
    """Yields what to wait for, and is told whether that came."""
    results: list[PGresult] = []
    while wire.flush():
        if (yield Wait.RW):
            wire.consume_input()
    while wire.status == ConnStatus.OK:
        if wire.is_busy():
            if (yield Wait.R):
                wire.consume_input()
        elif (result := wire.get_result()) is not None:  # None ends each statement's results
            if result.status == ExecStatus.PIPELINE_SYNC:
                return results
            results.append(result)
    raise psycopg.OperationalError("the connection is lost")
