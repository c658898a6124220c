"""Transactions and pooled connections."""

import time

import pytest
from sqlalchemy import exc

from allocara.errors import Unavailable
from allocara.store import timeouts
from allocara.store.database import Database, cause_of
from tests.support.postgres import sql

END_SESSIONS = (
    "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity"
    " WHERE datname = current_database() AND pid <> pg_backend_pid()"
)


def one(connection, query):
    return connection.exec_driver_sql(query).scalar_one()


def test_after_a_statement_fails_nothing_is_committed_and_the_connection_serves_on(database_url):
    with Database(database_url) as database:
        with database.write() as connection:
            connection.exec_driver_sql("CREATE TABLE t (name text PRIMARY KEY)")
        with pytest.raises(exc.IntegrityError), database.write() as connection:
            for _ in range(2):
                connection.exec_driver_sql("INSERT INTO t VALUES ('a')")
        with database.write() as connection:
            assert one(connection, "SELECT count(*) FROM t") == 0


def test_a_request_does_not_notice_connections_that_were_ended_before_it(postgres):
    url = postgres.new_database()
    with Database(url) as database, timeouts.limited(timeouts.Timeout(20, "t")):
        for use in (database.write, database.read, database.snapshot):
            with database.read(), database.read(), database.read():
                pass
            sql(url, END_SESSIONS)
            with use() as connection:
                assert one(connection, "SELECT 1") == 1
        with pytest.raises(Unavailable), database.write() as connection:
            sql(url, END_SESSIONS)
            one(connection, "SELECT 1")


def test_the_databases_own_isolation_level_plays_no_part(postgres):
    url = postgres.new_database(plain_role=True)
    sql(url, "ALTER ROLE CURRENT_USER SET default_transaction_isolation = serializable")
    with Database(url) as database, database.write() as connection:
        assert one(connection, "SHOW transaction_isolation") == "read committed"


def test_a_statement_without_an_answer_is_given_up_and_not_cancelled(postgres, monkeypatch):
    monkeypatch.setattr(timeouts, "_OF_A_COMMAND", 0.3)
    url, sleeping = postgres.new_database(), "SELECT pg_sleep(20)"
    with Database(url) as database:
        with pytest.raises(Unavailable) as refusal, database.read() as connection:
            one(connection, sleeping)
        assert "no answer" in cause_of(refusal.value)
        assert sql(url, "SELECT state FROM pg_stat_activity WHERE query = %s", sleeping) == [
            ("active",)
        ]
        with database.read() as connection:
            time.sleep(0.7)  # the deadline is for a statement, not for the connection
            assert one(connection, "SELECT 2") == 2
