"""PostgreSQL connections that never wait without end, and that a pooler may share out.

A pooler may give each transaction another session. So what a transaction needs is set within it,
and no statement is prepared.
"""

import contextlib
import itertools
import math
import re
import selectors
import socket
import time
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any, Self

import psycopg
from sqlalchemy import URL, Connection, Engine, Float, Select, create_engine, event, exc

from allocara.errors import Unavailable
from allocara.store import timeouts
from allocara.store.statements import Rows, Statement
from allocara.store.watchdog import Watchdog

# All in seconds. A wait for a lock ends before silence is taken for a hung database.
_LOCK_WAIT, _SILENCE = 12, 15
_LEAST_SILENCE = 5  # what a statement gets when its request has no patience left
_ABANDONED = 90  # a transaction whose client has said nothing for this long is ended

_END_IF_ABANDONED = f"SET LOCAL idle_in_transaction_session_timeout = '{_ABANDONED}s'"
_SETTINGS = f"""
    SELECT set_config('idle_in_transaction_session_timeout', '{_ABANDONED}s', true),
      set_config('lock_timeout', ?, true), set_config('client_min_messages', 'warning', true),
      CASE current_setting('synchronous_commit') WHEN 'off'
        THEN set_config('synchronous_commit', 'on', true) END
"""
# That timeout misses a client that stopped half way through sending or receiving a message.
_END_ABANDONED = f"""
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE datname = current_database() AND usename = session_user
      AND application_name = current_setting('application_name')
      AND xact_start IS NOT NULL AND wait_event IN ('ClientRead', 'ClientWrite')
      AND state_change < clock_timestamp() - interval '{_ABANDONED}s'
"""
_STUCK_COMMITS = """
    SELECT count(*) FROM pg_stat_activity
    WHERE datname = current_database() AND wait_event = 'SyncRep'
      AND state_change < clock_timestamp() - interval '2s'
"""
_WATCHDOG = Watchdog()


class _Hosts:
    """The URL's hosts, in the order in which to try them. One that fails goes last."""

    _LISTS = ("host", "hostaddr", "port")

    def __init__(self) -> None:
        self._failed_at: dict[int, float] = {}

    def failed(self, host: int) -> None:
        self._failed_at[host] = time.monotonic()

    def has_failed(self, host: int, since: float) -> bool:
        return self._failed_at.get(host, -math.inf) > since

    def connect(
        self, _dialect: object, _record: object, _args: object, given: dict[str, Any]
    ) -> "_Watched":
        lists = {key: str(given[key]).split(",") for key in self._LISTS if key in given}
        count = max(map(len, lists.values()), default=1)
        if count > 1:
            given = {"target_session_attrs": "read-write"} | given
        allowance, failures = timeouts.current(), []
        for host in sorted(range(count), key=lambda host: self._failed_at.get(host, 0)):
            own: dict[str, Any] = {key: values[host % len(values)] for key, values in lists.items()}
            began = time.monotonic()
            try:
                with allowance.waiting():
                    connection = _Watched.connect(**given | own, prepare_threshold=None)
            except psycopg.OperationalError as error:
                self.failed(host)
                failures.append(str(error).splitlines()[0])
                if not allowance.left:
                    break
            else:
                return connection.watched(self, host, began)
        raise psycopg.OperationalError("; ".join(failures))


class _Watched(psycopg.Connection[Any]):
    """Every exchange with the server has a deadline."""

    def watched(self, hosts: _Hosts, host: int, began: float) -> Self:
        # A copy, since libpq may close its own at any time, and the number be used again.
        self._line = socket.fromfd(self.fileno(), socket.AF_INET, socket.SOCK_STREAM)
        self._hosts, self._host, self._began, self._unreplicated = hosts, host, began, False
        self.add_notice_handler(self._note_warning)
        self.cursor_factory, self.server_cursor_factory = _Cursor, _ServerCursor
        return self

    def _note_warning(self, notice: psycopg.errors.Diagnostic) -> None:
        """If a commit's wait for the standby is cancelled, PostgreSQL only warns."""
        self._unreplicated |= notice.source_function == "SyncRepWaitForLSN"

    @contextlib.contextmanager
    def deadline(self) -> Iterator[None]:
        allowance = timeouts.current()
        limit = allowance.left
        if timeouts.in_request():
            limit = min(_SILENCE, limit + _LEAST_SILENCE)
        try:
            with _WATCHDOG.limit(self._line, limit):
                yield
        except TimeoutError:
            allowance.left = max(0.0, allowance.left - limit)
            self._hosts.failed(self._host)
            self.close()
            raise psycopg.OperationalError(f"no answer for {limit:.0f} s") from None
        if self._unreplicated:
            self._unreplicated = False
            raise psycopg.OperationalError("the commit did not reach the synchronous standby")

    def commit(self) -> None:
        with self.deadline():
            super().commit()

    def run_together(self, statements: Sequence[Statement]) -> list[Rows]:
        """In one round trip. After one that fails, the server skips the rest.

        After a pipeline the session does not count as idle, so a frozen server would keep its lock.
        A transaction therefore begins with one message, which has its values written in. Those
        can show in PostgreSQL's log, and must hold no arm or response.
        """
        with self.deadline():
            if statements[0].sql.startswith("BEGIN"):
                sql = ";".join(statement.sql for statement in statements).replace("?", "%s")
                one = psycopg.ClientCursor(self).execute(
                    sql, [v for _, own in statements for v in own]
                )
                return [_rows(one), *(_rows(one) for _ in iter(one.nextset, None))]
            cursors = [psycopg.RawCursor(self) for _ in statements]
            with self.pipeline() if statements[-1].sql == "COMMIT" else contextlib.nullcontext():
                for cursor, (sql, values) in zip(cursors, statements, strict=True):
                    cursor.execute(_numbered(sql), values)
            return list(map(_rows, cursors))

    def rollback(self) -> None:
        with self.deadline():
            super().rollback()

    def close(self) -> None:
        super().close()
        self._line.close()

    def is_stale(self) -> bool:
        """A host that has failed may wake as a deposed primary. And a server speaks to an idle
        connection only to end it, as at a restart or after idle_session_timeout.
        """
        if self._hosts.has_failed(self._host, self._began):
            return True
        with selectors.DefaultSelector() as waiting:
            waiting.register(self._line, selectors.EVENT_READ)
            return bool(waiting.select(0))


def _rows(cursor: psycopg.Cursor[Any]) -> Rows:
    return [] if cursor.rownumber is None else cursor.fetchall()


@cache
def _numbered(sql: str) -> str:
    places = itertools.count(1)
    return re.sub(r"\?", lambda _: f"${next(places)}", sql)


def _with_deadline(exchange: Callable[..., Any]) -> Any:
    def method(cursor: Any, *arguments: Any, **options: Any) -> Any:
        with cursor.connection.deadline():
            return exchange(cursor, *arguments, **options)

    return method


class _Cursor(psycopg.Cursor[Any]):
    execute = _with_deadline(psycopg.Cursor.execute)


class _ServerCursor(psycopg.ServerCursor[Any]):
    execute = _with_deadline(psycopg.ServerCursor.execute)
    fetchmany = _with_deadline(psycopg.ServerCursor.fetchmany)
    close = _with_deadline(psycopg.ServerCursor.close)


def _replace_if_stale(connection: _Watched, *_: object) -> None:
    if connection.is_stale():
        raise exc.DisconnectionError


def _exact_floats(cursor: Any, sql: str, parameters: Any, context: Any) -> bool:
    """Read floats in binary. As text they are rounded if extra_float_digits is set low."""
    query = getattr(context.compiled, "statement", None)
    if isinstance(query, Select) and any(isinstance(c.type, Float) for c in query.selected_columns):
        cursor.execute(sql, parameters, binary=True)
        return True
    return False


def _one_by_one(cursor: Any, sql: str, rows: Any, _context: object) -> bool:
    """psycopg would use a pipeline, in which the session never counts as idle."""
    for parameters in rows:
        cursor.execute(sql, parameters)
    return True


def make_engine(url: URL, **options: Any) -> Engine:
    engine = create_engine(url, use_native_hstore=False, **options)
    event.listen(engine, "do_connect", _Hosts().connect)
    event.listen(engine, "checkout", _replace_if_stale)
    event.listen(engine, "do_execute", _exact_floats)
    event.listen(engine, "do_executemany", _one_by_one)
    return engine


def beginning_of_write() -> list[Statement]:
    seconds = timeouts.current().left
    if timeouts.in_request():
        seconds = min(_LOCK_WAIT, seconds)
    settings = Statement(_SETTINGS, [f"{max(1, int(seconds))}s"])
    return [Statement("BEGIN ISOLATION LEVEL READ COMMITTED"), settings]


def try_writing(connection: Connection) -> None:
    """Within a write, make its commit wait for the disk and the standby, and hold up nobody."""
    # A session that waits for a standby outlives its client, so they must not pile up.
    if connection.exec_driver_sql(_STUCK_COMMITS).scalar_one():
        cause = TimeoutError("commits are waiting for a synchronous standby")
        raise Unavailable("The database takes no writes.") from cause
    connection.exec_driver_sql("SELECT FROM alembic_version FOR KEY SHARE")


def begin_snapshot(connection: Connection) -> None:
    # Through the driver, which streams rows only in a transaction of its own.
    connection.execution_options(isolation_level="REPEATABLE READ")
    connection.exec_driver_sql(_END_IF_ABANDONED)


def end_abandoned(connection: Connection) -> None:
    """After a vain wait for a lock, end the transactions of servers that have frozen."""
    connection.rollback()
    with contextlib.suppress(exc.ProgrammingError):  # the right to do so may have been revoked
        connection.exec_driver_sql(_END_ABANDONED)
