"""What happens before any protected route runs: the token, the permission, then the input."""

import inspect
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Path, Request, Response
from fastapi.routing import APIRoute

from allocara import limits
from allocara.access.roles import Permission, Principal
from allocara.access.tokens import authenticate
from allocara.api.bodies import parse_json, read_body
from allocara.api.lanes import in_lane, with_lane
from allocara.errors import Invalid, Unauthorized
from allocara.jobs.manager import Jobs
from allocara.store.database import Database
from allocara.store.patience import Patience, limited
from allocara.text import fold, listed

TrialId = Annotated[str, Path(examples=["example"])]
_NOBODY = Principal("anonymous", "anonymous", frozenset())


@dataclass(frozen=True)
class Call:
    """A permitted caller, and the service that they call."""

    database: Database
    who: Principal
    jobs: Jobs


@dataclass(frozen=True)
class Permit:
    """A route's permission, as a dependency. None lets in any valid token."""

    permission: Permission | None
    anonymous: bool = False  # no token at all: the body must prove who calls

    async def __call__(self, request: Request) -> Call:
        # Only `GuardedRoute` sets this, so a route that escapes it fails instead of opening.
        return Call(request.app.state.database, request.scope["principal"], request.app.state.jobs)


def permit(permission: Permission | None, anonymous: bool = False) -> Any:
    return Depends(Permit(permission, anonymous))


class _Parsed(Request):
    """A request whose JSON has been read already, whatever type it claimed."""

    def __init__(self, request: Request, body: bytes, value: Any) -> None:
        others = [header for header in request.scope["headers"] if header[0] != b"content-type"]
        request.scope["headers"] = [*others, (b"content-type", b"application/json")]
        super().__init__(request.scope, request.receive)
        self._body, self._json = body, value


class GuardedRoute(APIRoute):
    """Refuses a caller before their body is read. Every route must name its `Permit`."""

    def __init__(self, path: str, endpoint: Callable[..., Any], **options: Any) -> None:
        blocks = not inspect.iscoroutinefunction(endpoint)
        super().__init__(path, with_lane(endpoint) if blocks else endpoint, **options)

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()
        parts = self.dependant.dependencies
        (needed,) = [part.call for part in parts if isinstance(part.call, Permit)]
        permission = needed.permission
        known = {field.alias for part in (self.dependant, *parts) for field in part.query_params}
        most = limits.SCENARIO_BYTES if permission is Permission.SIMULATE else limits.JSON_BYTES

        async def guarded(request: Request) -> Response:
            urgent = permission is Permission.UNBLIND
            waiter = Patience(request.app.state.database.patience, self.path, urgent)
            with limited(waiter):
                who = _NOBODY if needed.anonymous else await _caller(request)
                request.scope["principal"] = who
                trial = fold(request.path_params.get("trial", ""))
                if trial and who.reaches_trial(trial):  # no stranger joins a trial's queues
                    waiter.subject = trial
                return await admitted(request, who)

        async def admitted(request: Request, who: Principal) -> Response:
            if permission is not None:
                who.require(permission)
            # A mistyped dry_run must not become a real run.
            if unknown := sorted(request.query_params.keys() - known):
                message = f"Unknown parameter {listed(unknown)}. Known: {listed(sorted(known))}."
                raise Invalid(message, "unknown_parameter")
            if self.body_field is not None:
                body = await read_body(request, most)
                request = _Parsed(request, body, parse_json(body) if body else None)
            return await handle(request)

        return guarded


async def _caller(request: Request) -> Principal:
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not token.strip():
        raise Unauthorized("Send a token in the header Authorization: Bearer TOKEN.")
    state = request.app.state
    return await in_lane(authenticate, state.database, token.strip(), state.admin_token)


def guarded_router(tag: str) -> APIRouter:
    return APIRouter(route_class=GuardedRoute, tags=[tag])
