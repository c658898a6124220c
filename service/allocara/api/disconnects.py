"""Stops a request's computing when its client has gone."""

import asyncio
from collections.abc import Awaitable, Callable

from starlette.requests import Request
from starlette.responses import Response

from allocara.interruption import Interrupted, only_while

_CLIENT_CLOSED = 499  # nginx's status for it. Only the log and the metrics see it.


async def while_connected(
    request: Request, handle: Callable[[Request], Awaitable[Response]]
) -> Response:
    """The body must have been read, since this takes all that the client still sends."""
    gone = request.scope["gone"] = asyncio.create_task(_disconnect(request))
    try:
        with only_while(lambda: not gone.done()):
            return await handle(request)
    except Interrupted:
        return Response(status_code=_CLIENT_CLOSED)
    finally:
        gone.cancel()


def departure(request: Request) -> asyncio.Task[None]:
    """Within `while_connected`: it is done when the client has gone."""
    task: asyncio.Task[None] = request.scope["gone"]
    return task


async def _disconnect(request: Request) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass
