"""The process in which long computations run.

Apart from the server, it can compile and use every core without holding up `/assign`. It reads
pickled orders on standard input, answers on standard output, and ends when its server does.
"""

import contextlib
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from typing import Any, BinaryIO

from allocara.errors import AllocaraError
from allocara.interruption import Interrupted, checkpoint, only_while
from allocara.models import Result
from allocara.protocol.page import write_report
from allocara.schemas.calibration import CalibrationRequest
from allocara.schemas.planning import BoundRequest
from allocara.schemas.protocol import ReportRequest
from allocara.settings import load_settings
from allocara.simulation.calibration import run_calibration
from allocara.simulation.exact import compute_bound
from allocara.simulation.executors import Dask, Executor, Progress, Threads
from allocara.simulation.rerandomization import run_rerandomization
from allocara.simulation.run import run_simulation

_NICENESS = 10  # /assign comes first, yet a busy machine does not starve a job
_REPORT_EVERY = 0.2  # seconds


class _Worker:
    def __init__(self, replies: BinaryIO) -> None:
        settings = load_settings()
        self._threads = Threads(settings.threads)
        address = settings.dask_scheduler
        self._simulator: Executor = Dask(address) if address else self._threads
        self._replies = replies
        self._replying = threading.Lock()
        self._wanted: set[str] = set()

    def obey(self, job: str, task: tuple[Any, ...] | None) -> None:
        if task is None:
            self._wanted.discard(job)
        else:
            self._wanted.add(job)
            threading.Thread(target=self._run, args=(job, *task), daemon=True).start()

    def _reply(self, job: str, status: str, content: object) -> None:
        with self._replying:
            pickle.dump((job, status, content), self._replies)
            self._replies.flush()

    def _run(self, job: str, request: Any, trial: Any = None, test_trial: bool = False) -> None:
        reported = 0.0

        def progress(done: float) -> None:
            nonlocal reported
            checkpoint()
            if time.monotonic() - reported > _REPORT_EVERY:
                reported = time.monotonic()
                self._reply(job, "running", done)

        try:
            with only_while(lambda: job in self._wanted):
                result = self._compute(request, trial, test_trial, progress)
            self._reply(job, "done", result.model_dump_json())
        except Interrupted:
            pass
        except AllocaraError as error:
            self._reply(job, "failed", {"code": error.code, "message": error.detail})
        except Exception as error:
            traceback.print_tb(error.__traceback__)  # its message could hold a response
            message = f"The computation failed with {type(error).__name__}."
            self._reply(job, "failed", {"code": "internal_error", "message": message})
        finally:
            self._wanted.discard(job)

    def _compute(self, request: Any, trial: Any, test_trial: bool, progress: Progress) -> Result:
        if isinstance(request, BoundRequest):
            return compute_bound(request)
        if isinstance(request, ReportRequest):
            return write_report(request, self._simulator, progress)
        if isinstance(request, CalibrationRequest):
            return run_calibration(request, self._simulator, progress)
        if trial is None:
            return run_simulation(request, self._simulator, progress)
        # Participants' responses never go to a cluster.
        return run_rerandomization(trial, request, self._threads, progress, test_trial)


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the server, which then ends this
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # a stray print must not garble a reply
    worker = _Worker(replies)
    with contextlib.suppress(EOFError, pickle.UnpicklingError):
        while True:
            worker.obey(*pickle.load(sys.stdin.buffer))
    os._exit(0)


if __name__ == "__main__":
    main()
