"""The statements that go past SQLAlchemy: few round trips, and the same errors."""

import pytest
from sqlalchemy import exc

from allocara.access import tokens
from allocara.access.roles import operator
from allocara.errors import Unavailable
from allocara.schemas.requests import Enrolment, NewToken, NewTrial
from allocara.store import patience, pipeline, schema
from allocara.store.database import Database
from allocara.store.statements import Statement, run
from allocara.trials import assignment, lifecycle
from tests.support.postgres import sql
from tests.support.proxies import Relay

ADD, ALL = "INSERT INTO t VALUES ($1)", Statement("SELECT name FROM t ORDER BY name")
END_SESSIONS = (
    "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity"
    " WHERE datname = current_database() AND pid <> pg_backend_pid()"
)


@pytest.fixture
def database(database_url):
    with Database(database_url) as opened:
        with opened.write() as connection:
            run(connection, Statement("CREATE TABLE t (name text PRIMARY KEY)"))
        yield opened


def test_an_assignment_takes_two_round_trips(postgres):
    with Relay(postgres.new_database()) as relay, Database(relay.url) as database:
        schema.prepare(database)
        spec = NewTrial(id="t", arms=["a", "b"], outcome={"type": "binary"})
        lifecycle.create_trial(database, operator("test"), spec)
        token = tokens.create_token(database, operator("test"), NewToken(name="x", roles=["edc"]))
        tokens.authenticate(database, token.token, None)
        for name in "AB":  # the first loads the stratum
            relay.round_trips = 0
            who, request = tokens.last_seen(token.token), Enrolment(participant_id=name)
            assert assignment.assign(database, who, "t", request)[1]
        assert relay.round_trips == 2


@pytest.mark.parametrize("bad", [Statement(ADD, ["a"]), Statement("SELECT * FROM later")])
def test_after_a_statement_fails_nothing_is_committed_and_the_connection_serves_on(database, bad):
    with pytest.raises((exc.DBAPIError, Unavailable)), database.write() as connection:
        run(connection, Statement(ADD, ["a"]), bad, ALL, Statement("COMMIT"))
    with database.write() as connection:
        run(connection, Statement("CREATE TABLE later (name text)"))
        assert run(connection, ALL, bad, Statement(ADD, ["b"])) == [[], [], []]


def test_text_with_a_nul_is_never_cut_short(postgres):
    with (
        Database(postgres.url) as database,
        database.read() as connection,
        pytest.raises(exc.DataError),
    ):
        run(connection, Statement("SELECT $1::text", ["a\0b"]))


def test_a_request_does_not_notice_connections_that_were_ended_before_it(postgres):
    url, one = postgres.new_database(), Statement("SELECT 1")
    with Database(url) as database, patience.limited(patience.Patience(20, "t")):
        with database.read(), database.read(), database.read():
            sql(url, END_SESSIONS)
        with database.locking(one) as (_, found):
            assert found == [[(1,)]]
        sql(url, END_SESSIONS)
        assert database.first_query(one) == [(1,)]
        with pytest.raises(Unavailable), database.locking(one) as (connection, _):
            sql(url, END_SESSIONS)
            run(connection, one)


def test_the_databases_own_isolation_level_plays_no_part(postgres, monkeypatch):
    url = postgres.new_database(plain_role=True)
    sql(url, "ALTER ROLE CURRENT_USER SET default_transaction_isolation = serializable")
    monkeypatch.setattr(pipeline, "_PLAN_LIFE", 0)
    level = Statement("SELECT current_setting('transaction_isolation')")
    with Database(url) as database:
        for _ in range(2):
            with database.locking(level) as (_, found):
                assert found == [[("read committed",)]]


def test_ctrl_c_stays_what_it_is_and_leaves_no_reply_for_the_next_caller(postgres, monkeypatch):
    def interrupted(_):
        raise KeyboardInterrupt

    with Database(postgres.url) as database:
        with pytest.raises(KeyboardInterrupt), database.write() as connection:
            monkeypatch.setattr(pipeline, "_results", interrupted)
            run(connection, Statement("SELECT 1"))
        monkeypatch.undo()
        assert database.first_query(Statement("SELECT 2")) == [(2,)]


def test_a_plan_for_a_small_table_is_made_again_when_it_has_grown(postgres, monkeypatch):
    url, find = postgres.new_database(), Statement("SELECT 1 FROM t WHERE name = $1", ["a"])
    scans = Statement("SELECT seq_scan FROM pg_stat_xact_user_tables")
    sql(url, "CREATE TABLE t (name text PRIMARY KEY) WITH (autovacuum_enabled = false)")
    sql(url, "INSERT INTO t VALUES ('a'); ANALYZE t")

    def reads_every_row():
        [(before,)], _, [(after,)] = run(connection, scans, find, scans)
        return after > before

    with Database(url) as database, database.write() as connection:
        run(connection, *[find] * 10)
        run(connection, Statement("INSERT INTO t SELECT generate_series(1, 5000)"))
        assert reads_every_row()
        monkeypatch.setattr(pipeline, "_PLAN_LIFE", 0)
        assert not reads_every_row()
