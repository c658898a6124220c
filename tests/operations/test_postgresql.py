"""PostgreSQL as it is really deployed: behind a pooler, on several hosts, with few rights."""

from functools import partial

import pytest

from allocara.errors import Invalid, Unavailable
from allocara.store import schema
from allocara.store.database import Database
from tests.support.outages import side_by_side
from tests.support.postgres import sql
from tests.support.proxies import pgbouncer
from tests.support.server import Server, free_port, run

AWKWARD = [0.1 + 0.2, -0.0, 5e-324, 1e22, 1 / 3]


def test_a_host_that_fails_again_while_reconnecting_is_unavailable(postgres, monkeypatch):
    with Database(postgres.new_database()) as database:
        with monkeypatch.context() as patch:
            patch.setattr("allocara.store.postgresql._Hosts.has_failed", lambda *_: True)
            with pytest.raises(Unavailable), database.read():
                pass
        with database.read() as connection:
            assert connection.exec_driver_sql("SELECT 1").scalar_one() == 1


@pytest.mark.long
def test_through_pgbouncer_320_assignments_succeed_and_are_durable(tmp_path, postgres):
    direct = postgres.new_database(plain_role=True)
    for setting in ("synchronous_commit = off", "extra_float_digits = 0"):
        sql(direct, f"ALTER ROLE CURRENT_USER SET {setting}")
    with pgbouncer(direct) as url, Server(tmp_path, url) as server, server.everyone() as api:
        sql(
            direct,
            """CREATE FUNCTION durable() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
                   ASSERT current_setting('synchronous_commit') = 'on'; RETURN NULL;
               END $$;
               CREATE CONSTRAINT TRIGGER at_commit AFTER INSERT ON events INITIALLY DEFERRED
                   FOR EACH ROW EXECUTE FUNCTION durable()""",
        )
        trial = api.new_trial()

        def client(first):
            for number in range(first, 320, 8):
                trial.assign(number, 201)

        side_by_side(*(partial(client, first) for first in range(8)))
        trial.load([(0, value) for value in AWKWARD])
        assert [row["value"] for row in trial.read("export")[320:]] == AWKWARD
        trial.verified()
        assert run("backup", tmp_path / "copy.db", ALLOCARA_DATABASE_URL=url).returncode == 0
    with pgbouncer(postgres.new_database(plain_role=True)) as url:
        restored = run("restore", tmp_path / "copy.db", ALLOCARA_DATABASE_URL=url)
        assert restored.returncode == 0, restored.stderr


@pytest.mark.parametrize("copies", [1, 10], ids=["one by one", "in bulk"])
def test_rows_come_back_exactly(postgresql_server, copies):
    stems, values = ["Łódź-1", "🙂", 'a"b\\u0041', "100%s$1", ":json_rows"], AWKWARD * copies
    names = [f"{stem}{copy}" for copy in range(copies) for stem in stems]
    with postgresql_server.everyone() as api:
        trial = api.new_trial()
        rows = [
            {"participant_id": name, "arm": "control", "value": value}
            for name, value in zip(names, values, strict=True)
        ]
        api.call(f"{trial.path}/import", rows, 201)
        assert [(row["participant_id"], row["value"]) for row in trial.read("export")] == list(
            zip(names, values, strict=True)
        )
        trial.verified()


@pytest.mark.parametrize(
    ("text", "host", "port"),
    [
        ("postgresql://a:5432,b:5433/db", "a,b", "5432,5433"),
        ("postgres://me:p,w/d@a,b/db?sslmode=require", "a,b", None),
        ("postgresql://me@[::1]:5433,b/db", "::1,b", "5433,"),
        ("postgresql:///db?host=a,b&port=1,2", "a,b", "1,2"),
        ("postgresql://me:p,w/d@a/db", None, None),
    ],
)
def test_a_url_may_name_several_hosts(text, host, port):
    url = Database(text).url
    assert (url.query.get("host"), url.query.get("port"), url.database) == (host, port, "db")
    assert url.password == ("p,w/d" if "p,w" in text else None)


@pytest.mark.parametrize("hosts", ["a:x,b", "a,", "a:1:2,b"])
def test_a_mistyped_list_of_hosts_is_refused(hosts):
    with pytest.raises(Invalid, match="Several hosts"):
        Database(f"postgresql://{hosts}/db")


def test_the_host_that_answers_is_used_and_a_read_only_one_is_not_ready(postgres):
    url = postgres.new_database(plain_role=True)
    with Database(url.replace("@", f"@127.0.0.1:{free_port()},")) as database:
        schema.prepare(database)
        database.check_ready()
    sql(url, "ALTER ROLE CURRENT_USER SET default_transaction_read_only = on")
    with Database(url) as database, pytest.raises(Unavailable):
        database.check_ready()
