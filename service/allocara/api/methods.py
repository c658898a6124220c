"""HEAD for every GET route, and all of a path's methods for a 405's `Allow`."""

from starlette.requests import Request
from starlette.routing import Match
from starlette.types import ASGIApp, Receive, Scope, Send


class HeadAsGet:
    """The server, whose own scope still says HEAD, leaves out the body."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") != "HEAD":
            return await self._app(scope, receive, send)
        inner = {**scope, "method": "GET"}
        try:
            return await self._app(inner, receive, send)
        finally:
            scope.update(inner, method="HEAD")  # for the log


def allowed(request: Request) -> str:
    """The router itself names only those of the first route that has the path."""
    routes = (r for r in request.app.routes if r.matches(request.scope)[0] is not Match.NONE)
    methods = {method for route in routes for method in getattr(route, "methods", ())} or {"GET"}
    return ", ".join(sorted(methods | {"HEAD"} if "GET" in methods else methods))
