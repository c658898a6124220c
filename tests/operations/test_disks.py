"""A SQLite file that cannot be written, and a backup that cannot finish."""

import resource
import signal
import sqlite3
import subprocess
from contextlib import closing

import psutil
import psycopg
import pytest

from allocara.access import tokens
from allocara.access.roles import operator
from allocara.schemas.requests import NewToken
from allocara.store import schema
from allocara.store.database import Database
from allocara.trials import recovery
from tests.support.needs import need
from tests.support.outages import ask, causes
from tests.support.server import ALLOCARA, Server, environment, until


def set_writable(file, writable):
    """SQLite will not write a file whose header has an unknown write version, even for root."""
    with file.open("rb+") as header:
        start = bytearray(header.read(100))
        start[18] = start[19] if writable else 3
        start[24:28] = start[92:96] = (int.from_bytes(start[24:28]) + 1).to_bytes(4)  # a change
        header.seek(0)
        header.write(start)


@pytest.mark.long
def test_while_sqlite_cannot_write_it_is_not_ready_and_the_log_says_why(tmp_path):
    need(hasattr(psutil.Process, "rlimit"), "A running process cannot be limited here")
    file = tmp_path / "allocara.db"
    with Server(tmp_path) as server, server.everyone() as api:
        trial, process = api.new_trial(), psutil.Process(server.process.pid)

        def statuses(participant):
            replies = api.get("/readyz"), ask(trial, participant), api.get("/healthz")
            return [reply.status_code for reply in replies]

        usual = process.rlimit(resource.RLIMIT_FSIZE)
        process.rlimit(resource.RLIMIT_FSIZE, (file.stat().st_size, usual[1]))  # it cannot grow
        assert api.get("/readyz").status_code == 503
        refused = next(number for number in range(100) if not ask(trial, number).is_success)
        assert statuses(refused) == [503, 503, 200]
        assert set(causes(server)) == {"disk I/O error"}
        process.rlimit(resource.RLIMIT_FSIZE, usual)
        assert statuses(refused) == [200, 201, 200]
        assert trial.verified()["events"] == refused + 2

        if file.read_bytes()[19] == 1:  # in write-ahead mode, the header may be in the journal
            set_writable(file, False)
            assert statuses("P") == [503, 503, 200]
            assert causes(server)[-2:] == ["attempt to write a readonly database"] * 2
            set_writable(file, True)
            assert statuses("P") == [200, 201, 200]


def test_a_lost_servers_own_file_is_restored_with_what_its_journal_holds(tmp_path):
    file, who = tmp_path / "allocara.db", operator("test")
    with Database(f"sqlite:///{file}") as database:
        schema.prepare(database)
        tokens.create_token(database, who, NewToken(name="early", roles=["edc"]))
    with closing(sqlite3.connect(file)) as lost, Database(f"sqlite:///{tmp_path}/new.db") as new:
        lost.executescript("PRAGMA journal_mode = WAL; UPDATE tokens SET name = 'late'")
        recovery.restore(new, who, file)
        with new.read() as connection:
            assert connection.exec_driver_sql("SELECT name FROM tokens").all() == [("late",)]


def start_backup(url, folder, *before):
    folder.mkdir()
    return subprocess.Popen(
        [*before, ALLOCARA, "backup", folder / "copy.db"],
        env=environment(ALLOCARA_DATABASE_URL=url),
        stderr=subprocess.PIPE,
        text=True,
    )


@pytest.mark.long
def test_a_backup_without_room_says_so_and_leaves_nothing(tmp_path, database_url):
    with Database(database_url) as database:
        schema.prepare(database)
    limited = ("sh", "-c", 'ulimit -f 80; exec "$@"', "sh")
    backup = start_backup(database_url, tmp_path / "backups", *limited)
    said = backup.communicate()[1]
    assert backup.returncode == 1 and said.startswith("Error: No backup was made"), said
    assert not any((tmp_path / "backups").iterdir())


@pytest.mark.long
def test_a_backup_that_gets_sigterm_leaves_nothing(tmp_path, postgres):
    url, folder = postgres.new_database(), tmp_path / "backups"
    with Database(url) as database:
        schema.prepare(database)
    with psycopg.connect(url) as obstacle:
        obstacle.execute("LOCK participants")  # the backup gets this far, and waits
        with start_backup(url, folder) as backup:
            waiting = "SELECT 1 FROM pg_locks WHERE NOT granted"
            until(lambda: obstacle.execute(waiting).fetchall())
            assert any(folder.glob("*/copy.db"))
            backup.terminate()
            assert backup.wait(30) == 128 + signal.SIGTERM
    assert not any(folder.iterdir())
