"""Every error leaves as an RFC 9457 problem document."""

import json
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import Field
from starlette.exceptions import HTTPException

from allocara.api.methods import allowed
from allocara.api.subpath import public_path
from allocara.errors import AllocaraError, Unavailable
from allocara.models import Result, refusal
from allocara.store.database import cause_of

MEDIA_TYPE = "application/problem+json"
HEADERS = {
    401: {"WWW-Authenticate": "Bearer"},
    429: {"Retry-After": "10"},
    503: {"Retry-After": "2"},
}


class Problem(Result):
    type: str = "about:blank"
    title: str
    status: int
    code: str = Field(description="Stable: programs may rely on it.")
    detail: str
    errors: list[dict[str, Any]] = Field(
        description="Each field, or each row and column, at fault."
    )


def problem_response(
    error: AllocaraError, status: int | None = None, headers: Mapping[str, str] | None = None
) -> Response:
    status = status or error.status
    problem = Problem.model_construct(
        title=HTTPStatus(status).phrase,
        status=status,
        code=error.code,
        detail=error.detail,
        errors=error.errors,
    )
    # As ASCII, so that whatever text a request held can be quoted back.
    body = json.dumps(dict(problem))
    return Response(body, status, {**HEADERS.get(status, {}), **(headers or {})}, MEDIA_TYPE)


def add_handlers(app: FastAPI) -> None:
    @app.exception_handler(AllocaraError)
    async def refused(request: Request, error: AllocaraError) -> Response:
        if isinstance(error, Unavailable):
            request.scope["cause"] = cause_of(error)  # for the log, not for the caller
        return problem_response(error)

    @app.exception_handler(RequestValidationError)
    async def invalid(_: Request, error: RequestValidationError) -> Response:
        return problem_response(refusal(error.errors()))

    @app.exception_handler(HTTPException)
    async def unrouted(request: Request, error: HTTPException) -> Response:
        code = HTTPStatus(error.status_code).name.lower()
        detail = f"{error.detail}. The routes are listed at {public_path(request, '/docs')}."
        headers = {"Allow": allowed(request)} if error.status_code == 405 else error.headers
        return problem_response(AllocaraError(detail, code), error.status_code, headers)
