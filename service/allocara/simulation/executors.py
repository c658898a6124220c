"""Where chunks run: on this machine's threads, or on a Dask cluster. Results keep their order."""

import hashlib
import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, Protocol, TypeVar

from allocara.batching import batched
from allocara.errors import Unavailable
from allocara.simulation.chunks import Chunk

R = TypeVar("R")

# Told the fraction done after each chunk. It may raise to stop the run.
Progress = Callable[[float], None]


class Executor(Protocol):
    def map(self, work: Callable[[Chunk], R], chunks: Iterable[Chunk]) -> Generator[R, None, None]:
        """Yield each chunk's result in order. Closing the generator cancels the rest."""


def _in_order(
    futures: Iterable[Any], ahead: int, result: Callable[[Any], Any] = Future.result
) -> Generator[Any, None, None]:
    """Submit only a few tasks ahead: memory stays flat, and runs that share workers take turns."""
    waiting: deque[Any] = deque()
    try:
        for future in futures:
            waiting.append(future)
            if len(waiting) > ahead:
                yield result(waiting.popleft())
        while waiting:
            yield result(waiting.popleft())
    finally:
        for future in waiting:
            future.cancel()


class Threads:
    def __init__(self, count: int | None = None) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self._count = count or cores or 1
        self._pool = ThreadPoolExecutor(self._count, "allocara-simulation")

    def map(self, work: Callable[[Chunk], R], chunks: Iterable[Chunk]) -> Generator[R, None, None]:
        return _in_order((self._pool.submit(work, chunk) for chunk in chunks), 2 * self._count)


@cache
def release() -> str:
    """A hash of the package's source, its version too: a worker runs the analysis as well."""
    files = Path(__file__).parents[1].rglob("*.py")
    # These two are in the package when it is installed, and beside it in a checkout.
    return source_hash(f for f in files if not {"examples", "migrations"} & set(f.parts[-3:]))


def source_hash(files: Iterable[Path]) -> str:
    digests = sorted(hashlib.sha256(file.read_bytes()).digest() for file in files)
    return hashlib.sha256(b"".join(digests)).hexdigest()[:16]


def _run_remotely(work: Callable[[Chunk], R], batch: Sequence[Chunk], sender: str) -> list[R]:
    if sender != release():
        raise Unavailable("A Dask worker runs another release of Allocara.", "cluster_unavailable")
    return [work(chunk) for chunk in batch]


class Dask:
    """Dask runs a lost worker's chunks again elsewhere, and they give the same numbers."""

    _CHUNKS_PER_TASK = 8  # a chunk takes about as long as scheduling a task
    _TIMEOUT = 10

    def __init__(self, address: str) -> None:
        self._address = address

    def map(self, work: Callable[[Chunk], R], chunks: Iterable[Chunk]) -> Generator[R, None, None]:
        try:
            import distributed
        except ImportError:
            detail = "ALLOCARA_DASK_SCHEDULER is set, but Allocara's dask extra is not installed."
            raise Unavailable(detail, "cluster_unavailable") from None
        try:
            with distributed.Client(
                self._address, timeout=self._TIMEOUT, set_as_default=False
            ) as client:
                client.wait_for_workers(1, timeout=self._TIMEOUT)
                futures = (
                    client.submit(_run_remotely, work, batch, release(), pure=False)
                    for batch in batched(chunks, self._CHUNKS_PER_TASK)
                )
                ahead = 2 * sum(client.nthreads().values())
                for results in _in_order(futures, ahead, self._result):
                    yield from results
        except (OSError, distributed.CancelledError, distributed.KilledWorker) as error:
            detail = "The Dask cluster at ALLOCARA_DASK_SCHEDULER is out of reach or has no worker."
            raise Unavailable(detail, "cluster_unavailable") from error

    def _result(self, future: Any) -> Any:
        """Dask itself would wait for ever for a new worker."""
        while True:
            try:
                return future.result(timeout=1)
            except TimeoutError:
                if future.done():  # just now, or with a TimeoutError of its own
                    return future.result()
            client = future.client
            # This times out if the scheduler is silent.
            if not client.nthreads(callback_timeout=self._TIMEOUT):
                try:
                    client.wait_for_workers(1, timeout=self._TIMEOUT)
                except TimeoutError:
                    detail = "The Dask cluster lost every worker, and none came back."
                    raise Unavailable(detail, "cluster_unavailable") from None
