"""The furthest that this process has seen each log go. A log that lacks that has gone back."""

import threading
from typing import NamedTuple


class Head(NamedTuple):
    length: int
    hash: str
    epoch: str  # of the trial's latest restore
    seen_at: str


class Heads:
    def __init__(self) -> None:
        self._heads: dict[str, Head] = {}
        self._lock = threading.Lock()

    def get(self, log: str) -> Head | None:
        return self._heads.get(log)

    def all(self) -> dict[str, Head]:
        with self._lock:
            return dict(self._heads)

    def see(self, log: str, head: Head) -> None:
        """Only of what is committed. It must not replace a head that has not been checked."""
        with self._lock:
            if log not in self._heads or self._heads[log].length < head.length:
                self._heads[log] = head

    def forget(self, log: str, head: Head) -> None:
        with self._lock:
            if self._heads.get(log) == head:
                del self._heads[log]
