"""How long a request may wait for the database in all, and the queues in which it waits."""

import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from allocara.errors import Unavailable


@dataclass
class Timeout:
    """One request's allowance. Only waiting uses it up: a long upload or a long replay does not."""

    left: float  # seconds
    subject: str  # what it may lock, as a rule its trial. Writers with one subject take turns.
    urgent: bool = False  # it goes to the head of every queue

    @contextmanager
    def waiting(self) -> Iterator[float]:
        """Gives the seconds that are left, and charges the block's time to them."""
        started = time.monotonic()
        try:
            yield self.left
        finally:
            self.left = max(0.0, self.left - (time.monotonic() - started))


_CURRENT: ContextVar[Timeout | None] = ContextVar("timeout", default=None)
# Someone is watching a command, and one statement of a migration can take minutes.
_OF_A_COMMAND = 600.0


@contextmanager
def limited(timeout: Timeout) -> Iterator[None]:
    """Limit the block's waits, also in the threads to which it hands work."""
    before = _CURRENT.set(timeout)
    try:
        yield
    finally:
        _CURRENT.reset(before)


def in_request() -> bool:
    return _CURRENT.get() is not None


def current() -> Timeout:
    return _CURRENT.get() or Timeout(_OF_A_COMMAND, f"thread {threading.get_ident()}")


def kept_waiting() -> Unavailable:
    return Unavailable(
        "The request waited too long behind others, such as an import. "
        "Nothing was changed, and it is safe to send it again."
    )


class Queue:
    """Lets a few threads in at a time, in order of arrival but for the urgent ones."""

    def __init__(self, places: int) -> None:
        self._free = places
        self._waiters: deque[threading.Event] = deque()
        self._lock = threading.Lock()

    @contextmanager
    def place(self, timeout: Timeout) -> Iterator[None]:
        self._enter(timeout)
        try:
            yield
        finally:
            with self._lock:
                if self._waiters:
                    self._waiters.popleft().set()
                else:
                    self._free += 1

    def _enter(self, timeout: Timeout) -> None:
        with self._lock:
            if self._free:
                self._free -= 1
                return
            called = threading.Event()
            (self._waiters.appendleft if timeout.urgent else self._waiters.append)(called)
        with timeout.waiting() as seconds:
            called.wait(seconds)
        with self._lock:
            if not called.is_set():
                self._waiters.remove(called)
                raise kept_waiting() from TimeoutError("no turn at the database")
