"""A private PostgreSQL cluster on loopback."""

import contextlib
import os
import secrets
import shutil
import subprocess
import tempfile
from pathlib import Path

import psutil
import psycopg

from tests.support.server import free_port, until


def find_binaries():
    on_path = shutil.which("initdb")
    if on_path:
        return Path(on_path).resolve().parent
    found = [*Path("/usr/lib/postgresql").glob("*/bin"), *Path("/usr").glob("pgsql-*/bin")]
    return next((path for path in sorted(found, reverse=True) if (path / "initdb").exists()), None)


def unprivileged_folder(prefix):
    """A new folder and its owner. PostgreSQL and PgBouncer refuse to run as root."""
    folder, user = Path(tempfile.mkdtemp(prefix=prefix)), "nobody" if os.geteuid() == 0 else None
    if user:
        shutil.chown(folder, user)
    return folder, user


def sql(url, statement, *parameters):
    """The rows of one statement, on a connection of its own."""
    with psycopg.connect(url, autocommit=True) as connection:
        cursor = connection.execute(statement, parameters or None)
        return cursor.fetchall() if cursor.description else None


class Postgres:
    def __init__(self, standby_of=None):
        self.binaries, self.port = find_binaries(), free_port()
        self.url = f"postgresql://test@127.0.0.1:{self.port}/postgres"
        self.folder, self.user = unprivileged_folder("allocara-postgres-")
        self._frozen = []
        if standby_of:
            self._run("pg_basebackup", "-d", standby_of.url, "-R", "-c", "fast", "--no-sync")
        else:
            self._run(
                "initdb", "-U", "test", "-A", "trust", "-E", "UTF8", "--locale=C", "--no-sync"
            )
        self.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.thaw()
        if (self.folder / "data" / "postmaster.pid").exists():
            self.crash()
        shutil.rmtree(self.folder)

    def _run(self, tool, *arguments):
        command = [self.binaries / tool, "-D", self.folder / "data", *arguments]
        done = subprocess.run(command, user=self.user, cwd=self.folder, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()

    def start(self):
        options = f"-p {self.port} -h 127.0.0.1 -k {self.folder}"
        self._run("pg_ctl", "start", "-w", "-o", options, "-l", self.folder / "log")

    def crash(self):
        """Stop without a checkpoint, so that the next start has to recover."""
        self._run("pg_ctl", "stop", "-w", "-m", "immediate")

    def freeze(self):
        """SIGSTOP for all its processes. Their sockets stay open, and say nothing."""
        first = psutil.Process(int((self.folder / "data/postmaster.pid").read_text().split()[0]))
        first.suspend()
        self._frozen = [first, *first.children()]
        self._signal(psutil.Process.suspend)

    def thaw(self):
        self._signal(psutil.Process.resume)
        self._frozen = []

    def kill(self):
        self.freeze()
        self._signal(psutil.Process.kill)
        (self.folder / "data/postmaster.pid").unlink()

    def _signal(self, send):
        for process in self._frozen:
            with contextlib.suppress(psutil.NoSuchProcess):
                send(process)

    def synchronous_standby(self):
        standby = Postgres(standby_of=self)
        sql(self.url, "ALTER SYSTEM SET synchronous_standby_names = '*'")
        sql(self.url, "SELECT pg_reload_conf()")
        until(lambda: sql(self.url, "SELECT sync_state FROM pg_stat_replication") == [("sync",)])
        return standby

    def copy_data(self, source, target):
        """While it is stopped, as a snapshot of its disk is taken or put back."""
        shutil.rmtree(self.folder / target, ignore_errors=True)
        subprocess.run(["cp", "-a", self.folder / source, self.folder / target], check=True)

    def promote(self):
        self._run("pg_ctl", "promote", "-w")

    def new_database(self, options="", plain_role=False):
        """Its URL; with `plain_role`, for an owner that has no other right."""
        name = f"db_{secrets.token_hex(4)}"
        role = name if plain_role else "test"
        if plain_role:
            sql(self.url, f"CREATE ROLE {role} LOGIN")
        sql(self.url, f"CREATE DATABASE {name} OWNER {role} {options}")
        return f"postgresql://{role}@127.0.0.1:{self.port}/{name}"
