"""Fills the cache of compiled code while a new server idles, in a process of its own."""

import logging
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_LOG = logging.getLogger("allocara.jobs")
_NICENESS = 19  # below jobs too: someone is waiting for those


@contextmanager
def compiling_in_background() -> Iterator[None]:
    """The process ends when it is done, when this is left, or when the server is killed."""
    command = [sys.executable, "-P", "-m", __name__]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as process:
        threading.Thread(target=_log_end, args=(process,), daemon=True).start()
        try:
            yield
        finally:
            assert process.stdin is not None
            process.stdin.close()
            process.kill()  # on a busy machine it might not get the time to notice


def _log_end(process: subprocess.Popen[bytes]) -> None:
    started = time.monotonic()
    status = process.wait()
    if status == 0:
        _LOG.info("The simulator is compiled, after %.0f s", time.monotonic() - started)
    elif process.stdin and not process.stdin.closed:
        _LOG.warning("Compiling ended with status %d, so the first simulation will do it", status)


def _end_with_server() -> None:
    os.read(sys.stdin.fileno(), 1)  # nothing is ever written
    os._exit(1)


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the server, which then ends this
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    threading.Thread(target=_end_with_server, daemon=True).start()
    from allocara.simulation.warming import compile_all  # the server never loads a compiler

    compile_all()


if __name__ == "__main__":
    main()
