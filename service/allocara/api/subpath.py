"""Serving under a path such as /allocara, behind a proxy that strips it."""

from starlette.requests import Request
from starlette.types import ASGIApp, Receive, Scope, Send


def public_path(request: Request, path: str) -> str:
    """A route's path as the caller sees it."""
    return f"{request.scope.get('root_path', '')}{path}"


class RepeatedRoot:
    """Finds a job whose address has the root path twice.

    `Location` begins with the root path. The Python client of release 0.1 appends that header
    to its base URL, which ends with the root path already.
    """

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        root = scope.get("root_path")
        if root and scope["path"].startswith(f"{root}{root}/simulations/"):
            job = scope["path"].removeprefix(f"{root}{root}/simulations/")
            if len(job) == 32 and job.isalnum():  # under /trials, a trial may be named simulations
                scope["path"] = f"{root}/simulations/{job}"
        await self._app(scope, receive, send)
