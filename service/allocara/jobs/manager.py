"""Runs this server process's jobs, and keeps their records current."""

import contextlib
import json
import logging
import threading
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

from allocara.access.roles import Principal
from allocara.errors import Unavailable
from allocara.jobs import records
from allocara.jobs.process import WorkerProcess
from allocara.store.database import Database, lock_service
from allocara.store.timeouts import Timeout, limited

_HEARTBEAT = 0.5  # seconds


@dataclass
class _Running:
    process: WorkerProcess
    news: tuple[str, float, str | None] = ("running", 0.0, None)  # status, progress, outcome
    ended: Future[None] = field(default_factory=Future)


class Jobs:
    """Jobs share the worker's threads by turns, so a small one never waits for a long one."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._lock = threading.Lock()
        self._process: WorkerProcess | None = None
        self._running: dict[str, _Running] = {}
        self._wake = threading.Event()
        self._closed = False
        self._reporter = threading.Thread(target=self._report_for_ever, daemon=True)
        self._reporter.start()

    def submit(
        self, who: Principal, task: tuple[Any, ...], trial: str | None = None
    ) -> tuple[str, Future[None]]:
        """The job's id, and a future that is done once its end is in the database."""
        job = records.create(self._database, who, trial)
        with self._lock:
            self._process = self._process or WorkerProcess(self._on_reply, self._on_exit)
            running = self._running[job] = _Running(self._process)
            running.ended.set_running_or_notify_cancel()  # a waiter that gives up cannot cancel it
            self._process.start(job, task)
        return job, running.ended

    def close(self) -> None:
        self._closed = True
        self._wake.set()
        self._reporter.join()
        if process := self._process:
            process.stop()
            self._on_exit(process)
        with contextlib.suppress(Unavailable):
            self._report()

    def _on_reply(self, job: str, status: str, content: Any) -> None:
        if running := self._running.get(job):
            if status == "running":
                running.news = (status, content, None)
                return
            done = status == "done"
            running.news = (
                (status, 1.0, content) if done else (status, running.news[1], json.dumps(content))
            )
            self._wake.set()

    def _on_exit(self, process: WorkerProcess) -> None:
        with self._lock:
            if self._process is process:
                self._process = None
            for running in self._running.values():
                if running.process is process and running.news[0] == "running":
                    running.news = ("failed", running.news[1], records.INTERRUPTED)
        self._wake.set()

    def _report_for_ever(self) -> None:
        while not self._closed:
            self._wake.wait(_HEARTBEAT)
            self._wake.clear()
            try:
                self._report()
            except Unavailable:
                pass  # the news keeps until the next turn
            except Exception:
                logging.getLogger(__name__).exception("Job records could not be updated")

    def _report(self) -> None:
        with self._lock:
            news = {job: running.news for job, running in self._running.items()}
        if not news:
            return
        waiter = Timeout(self._database.timeout, "job records")
        with limited(waiter), self._database.write() as connection:
            lock_service(connection)
            over = [
                job
                for job, latest in news.items()
                if not records.report(connection, job, *latest) or latest[0] != "running"
            ]
        for job in over:
            with self._lock:
                running = self._running.pop(job)
            running.process.cancel(job)
            running.ended.set_result(None)
