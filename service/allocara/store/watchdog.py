"""Hangs up on a silent PostgreSQL. TCP cannot: a frozen server's kernel still answers.

It never cancels: a commit that is cancelled while it waits for a synchronous standby becomes
visible without being on that standby.
"""

import contextlib
import socket
import threading
import time
from collections.abc import Iterator

_EVERY = 0.25  # seconds


class Watchdog:
    def __init__(self) -> None:
        self._deadlines: dict[socket.socket, float] = {}
        self._lock = threading.Lock()
        self._watching = False

    @contextlib.contextmanager
    def limit(self, line: socket.socket, seconds: float) -> Iterator[None]:
        """Shut the socket if the block takes longer, and then raise `TimeoutError`."""
        with self._lock:
            self._deadlines[line] = time.monotonic() + seconds
            if not self._watching:
                self._watching = True
                threading.Thread(target=self._watch, daemon=True).start()
        try:
            yield
        finally:
            with self._lock:
                if self._deadlines.pop(line, None) is None:
                    raise TimeoutError

    def _watch(self) -> None:
        while True:
            time.sleep(_EVERY)
            with self._lock:
                for line, deadline in list(self._deadlines.items()):
                    if deadline < time.monotonic():
                        del self._deadlines[line]
                        with contextlib.suppress(OSError):
                            line.shutdown(socket.SHUT_RDWR)
