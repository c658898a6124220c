"""Lets long work stop once nobody wants its result. Its loops call `checkpoint`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_CONDITIONS: ContextVar[tuple[Callable[[], bool], ...]] = ContextVar("conditions", default=())


class Interrupted(Exception):
    pass


@contextmanager
def only_while(wanted: Callable[[], bool]) -> Iterator[None]:
    """It holds for the threads to which a request hands work, too."""
    before = _CONDITIONS.set((*_CONDITIONS.get(), wanted))
    try:
        yield
    finally:
        _CONDITIONS.reset(before)


def checkpoint() -> None:
    for wanted in _CONDITIONS.get():
        if not wanted():
            raise Interrupted
