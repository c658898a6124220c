"""Threads for blocking work. Each route of each trial has its own, so none can take them all."""

import asyncio
import math
from collections.abc import Callable, Coroutine
from functools import partial, wraps
from typing import Any, ParamSpec, TypeVar
from weakref import WeakValueDictionary

from anyio import CapacityLimiter, to_thread

from allocara.store import timeouts

P = ParamSpec("P")
R = TypeVar("R")

_WIDTH = 16
_LANES: WeakValueDictionary[tuple[str, object], asyncio.Semaphore] = WeakValueDictionary()


async def in_lane(work: Callable[P, R], *args: P.args, **kwargs: P.kwargs) -> R:
    """Run `work` in a thread. The lane is that of this function and the request's subject."""
    waiter = timeouts.current()
    lane = _LANES.setdefault((waiter.subject, work), asyncio.Semaphore(_WIDTH))
    try:
        with waiter.waiting() as seconds:
            async with asyncio.timeout(seconds):
                await lane.acquire()
    except TimeoutError:
        raise timeouts.kept_waiting() from TimeoutError("no free thread")
    try:
        call = partial(work, *args, **kwargs)
        return await to_thread.run_sync(call, limiter=CapacityLimiter(math.inf))
    finally:
        lane.release()


def with_lane(endpoint: Callable[P, R]) -> Callable[P, Coroutine[Any, Any, R]]:
    @wraps(endpoint)
    async def run(*args: P.args, **kwargs: P.kwargs) -> R:
        return await in_lane(endpoint, *args, **kwargs)

    return run
