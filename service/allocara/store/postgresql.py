"""PostgreSQL connections that never wait without end, and that a pooler may share out.

A pooler may give each transaction another session. So what a transaction needs is set within it,
and statements are prepared only where no pooler stands between.
"""

import contextlib
import time
from collections.abc import Generator
from typing import Any

import psycopg
from sqlalchemy import URL, Connection, Engine, Float, Select, create_engine, event, exc

from allocara.store import patience
from allocara.store.bulk import as_one_statement
from allocara.store.pipeline import Pipeline
from allocara.store.statements import Statement

# All in seconds. A wait for a lock ends before silence is taken for a hung database.
_LOCK_WAIT, _SILENCE = 12, 15
_LEAST_SILENCE = 5  # what a statement gets when its request has no patience left
_ABANDONED = 90  # a transaction whose client has said nothing for this long is ended

_END_IF_ABANDONED = f"SET LOCAL idle_in_transaction_session_timeout = '{_ABANDONED}s'"
_SETTINGS = f"""
    SELECT set_config('idle_in_transaction_session_timeout', '{_ABANDONED}s', true),
      set_config('lock_timeout', $1, true),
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


class _Hosts:
    """The URL's hosts, in the order in which to try them. One that fails goes last."""

    _LISTS = ("host", "hostaddr", "port")

    def __init__(self) -> None:
        self._failed_at: dict[int, float] = {}

    def failed(self, host: int) -> None:
        self._failed_at[host] = time.monotonic()

    def connect(
        self, _dialect: object, _record: object, _args: object, given: dict[str, Any]
    ) -> "_Watched":
        lists = {key: str(given[key]).split(",") for key in self._LISTS if key in given}
        count = max(map(len, lists.values()), default=1)
        if count > 1:
            given = {"target_session_attrs": "read-write"} | given
        allowance, failures = patience.current(), []
        for host in sorted(range(count), key=lambda host: self._failed_at.get(host, 0)):
            own: dict[str, Any] = {key: values[host % len(values)] for key, values in lists.items()}
            try:
                with allowance.waiting():
                    connection = _Watched.connect(**given | own, prepare_threshold=None)
            except psycopg.OperationalError as error:
                self.failed(host)
                failures.append(str(error).splitlines()[0])
                if not allowance.left:
                    break
            else:
                connection.hosts, connection.host = self, host
                return connection
        raise psycopg.OperationalError("; ".join(failures))


class _Watched(psycopg.Connection[Any]):
    """Gives up on a silent database. TCP cannot: a frozen server's kernel still answers.

    It hangs up, and never cancels: a commit that is cancelled while it waits for a synchronous
    standby becomes visible without being on that standby.
    """

    hosts: _Hosts
    host: int
    _statements: Pipeline | None = None

    @property
    def statements(self) -> Pipeline:
        self._statements = self._statements or Pipeline(self)
        return self._statements

    def wait(self, gen: Any, *args: Any, **kwargs: Any) -> Any:
        return super().wait(self._until_silent(gen), *args, **kwargs)

    def _until_silent(self, exchange: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
        allowance = patience.current()
        limit = allowance.left
        if patience.in_request():
            limit = min(_SILENCE, limit + _LEAST_SILENCE)
        try:
            wanted, heard = next(exchange), time.monotonic()
            while True:
                ready = yield wanted  # psycopg also comes back when nothing is ready
                if ready:
                    heard = time.monotonic()
                elif time.monotonic() - heard > limit:
                    allowance.left = max(0.0, allowance.left - limit)
                    self.hosts.failed(self.host)
                    self.pgconn.finish()
                    raise psycopg.OperationalError(f"no answer for {limit:.0f} s")
                wanted = exchange.send(ready)
        except StopIteration as end:
            return end.value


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
    event.listen(engine, "before_execute", as_one_statement, retval=True)
    event.listen(engine, "do_execute", _exact_floats)
    event.listen(engine, "do_executemany", _one_by_one)
    return engine


def beginning_of_write() -> list[Statement]:
    seconds = patience.current().left
    if patience.in_request():
        seconds = min(_LOCK_WAIT, seconds)
    settings = Statement(_SETTINGS, [f"{max(1, int(seconds))}s"])
    return [Statement("BEGIN ISOLATION LEVEL READ COMMITTED"), settings]


def begin_snapshot(connection: Connection) -> None:
    # Through the driver, which streams rows only in a transaction of its own.
    connection.execution_options(isolation_level="REPEATABLE READ")
    connection.exec_driver_sql(_END_IF_ABANDONED)


def end_abandoned(connection: Connection) -> None:
    """After a vain wait for a lock, end the transactions of servers that have frozen."""
    connection.rollback()
    with contextlib.suppress(exc.ProgrammingError):  # the right to do so may have been revoked
        connection.exec_driver_sql(_END_ABANDONED)
