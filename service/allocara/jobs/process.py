"""The server's end of the worker process."""

import contextlib
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import Any


class WorkerProcess:
    """`on_reply` gets each job's news, and `on_exit` is called once the process is gone."""

    def __init__(
        self,
        on_reply: Callable[[str, str, Any], None],
        on_exit: Callable[["WorkerProcess"], None],
    ) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "allocara.jobs.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        # A pipe is small and the process may be busy starting, so callers never write to it.
        self._orders: queue.SimpleQueue[tuple[str, object] | None] = queue.SimpleQueue()
        threading.Thread(target=self._write, daemon=True).start()
        threading.Thread(target=self._read, args=(on_reply, on_exit), daemon=True).start()

    def start(self, job: str, task: tuple[Any, ...]) -> None:
        self._orders.put((job, task))

    def cancel(self, job: str) -> None:
        self._orders.put((job, None))

    def stop(self) -> None:
        self._orders.put(None)
        self._process.kill()
        self._process.wait()

    def _write(self) -> None:
        assert self._process.stdin is not None
        with contextlib.suppress(OSError), self._process.stdin as pipe:
            while order := self._orders.get():
                pickle.dump(order, pipe)
                pipe.flush()

    def _read(
        self, on_reply: Callable[[str, str, Any], None], on_exit: Callable[["WorkerProcess"], None]
    ) -> None:
        assert self._process.stdout is not None
        with contextlib.suppress(EOFError, pickle.UnpicklingError), self._process.stdout as pipe:
            while True:
                on_reply(*pickle.load(pipe))
        self.stop()
        on_exit(self)
