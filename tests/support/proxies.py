"""What stands between the service and its database or its callers, all on loopback."""

import contextlib
import os
import shutil
import socket
import subprocess
import threading
from urllib.parse import urlsplit

from tests.support.needs import need
from tests.support.postgres import unprivileged_folder
from tests.support.server import free_port, until


def _find(tool):
    found = shutil.which(tool, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    return need(found, f"{tool} is not installed, so it was NOT tested")


def _listens(port):
    with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
        return True
    return False


@contextlib.contextmanager
def _running(command, files, port):
    folder, user = unprivileged_folder("allocara-proxy-")
    for name, text in files.items():
        (folder / name).write_text(text)
    with (folder / "log").open("w") as log:
        process = subprocess.Popen(command, cwd=folder, user=user, stdout=log, stderr=log)
    try:
        until(lambda: process.poll() is not None or _listens(port))
        assert process.poll() is None, (folder / "log").read_text()
        yield
    finally:
        process.kill()
        process.wait()
        shutil.rmtree(folder)


@contextlib.contextmanager
def pgbouncer(database_url):
    """The database's URL through PgBouncer, in transaction mode and with few sessions."""
    target, port = urlsplit(database_url), free_port()
    settings = f"""
[databases]
* = host=127.0.0.1 port={target.port}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {port}
unix_socket_dir =
auth_type = trust
auth_file = users.txt
pool_mode = transaction
default_pool_size = 3
server_round_robin = 1
; Whatever a transaction leaves in its session is certain to be lost.
server_reset_query_always = 1
"""
    files = {"pgbouncer.ini": settings, "users.txt": f'"{target.username}" ""\n'}
    with _running([_find("pgbouncer"), "pgbouncer.ini"], files, port):
        yield database_url.replace(f":{target.port}/", f":{port}/")


@contextlib.contextmanager
def nginx(location):
    """The address of an nginx that has this `location` block."""
    port = free_port()
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    settings = f"""
        daemon off; master_process off; pid nginx.pid; error_log stderr;
        events {{}}
        http {{
            access_log off;
            {"".join(f"{kind}_temp_path {kind};" for kind in kinds)}
            server {{ listen 127.0.0.1:{port}; {location} }}
        }}
    """
    with _running([_find("nginx"), "-p", ".", "-c", "nginx.conf"], {"nginx.conf": settings}, port):
        yield f"http://127.0.0.1:{port}"


class Relay:
    """Passes a database's traffic on, and counts its round trips.

    At `stall_after`, the client seems to vanish in the middle of a message.
    """

    def __init__(self, database_url, stall_after=b"text that is never sent"):
        self._port, self._mark = urlsplit(database_url).port, stall_after
        self.round_trips, self._last_speaker = 0, None
        self._listener = socket.create_server(("127.0.0.1", free_port()))
        self._sockets = [self._listener]
        self.url = database_url.replace(f":{self._port}/", f":{self._listener.getsockname()[1]}/")
        self.stalled = threading.Event()
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for each in self._sockets:
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                far = socket.create_connection(("127.0.0.1", self._port))
                self._sockets += [near, far]
                for ends in ((near, far, "client"), (far, near, "database")):
                    threading.Thread(target=self._pass, args=ends, daemon=True).start()

    def _pass(self, source, target, speaker):
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 16):
                self.round_trips += speaker == "client" != self._last_speaker
                self._last_speaker = speaker
                before, mark, _ = data.partition(self._mark)
                target.sendall(before)
                if mark:
                    self.stalled.set()
                    return
