"""Errors that carry their HTTP status and a stable code. The server and the client share them."""

from collections.abc import Sequence
from typing import Any

from allocara import limits


class AllocaraError(Exception):
    """A refusal. `detail` says what to change; `errors` lists each place, where there are many."""

    status = 500
    code = "internal_error"

    def __init__(
        self, detail: str, code: str | None = None, errors: Sequence[dict[str, Any]] = ()
    ) -> None:
        super().__init__(detail)
        self.detail = detail
        self.code = code or self.code
        self.errors = list(errors)


class Unauthorized(AllocaraError):
    status = 401
    code = "unauthorized"


class Forbidden(AllocaraError):
    status = 403
    code = "forbidden"


class NotFound(AllocaraError):
    status = 404
    code = "not_found"


class Conflict(AllocaraError):
    status = 409
    code = "conflict"


class Stale(AllocaraError):
    """What `If-Match` named has changed."""

    status = 412
    code = "stale"


class TooLarge(AllocaraError):
    status = 413
    code = "too_large"


class Invalid(AllocaraError):
    status = 422
    code = "invalid_value"


class Busy(AllocaraError):
    status = 429
    code = "too_many_jobs"


class Unavailable(AllocaraError):
    status = 503
    code = "database_unavailable"


class Unreachable(Unavailable):
    """No answer came. The request may or may not have taken effect."""

    code = "unreachable"


class RowProblems:
    """Gathers what is wrong with the rows of a batch, so that one reply names all of it."""

    def __init__(self) -> None:
        self._found: list[dict[str, Any]] = []
        self.count = 0
        self._only_conflicts = True

    def add(self, row: int, column: str | None, value: object, error: AllocaraError) -> None:
        self.count += 1
        self._only_conflicts &= isinstance(error, Conflict)
        if len(self._found) < limits.PROBLEMS_LISTED:
            whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e15
            shown = (
                None
                if value is None
                else f"{value:.0f}"
                if whole
                else str(value)[: limits.NAME_LENGTH]
            )
            place = {"row": row, "column": column, "value": shown}
            self._found.append({**place, "code": error.code, "message": error.detail})

    def refuse_if_any(self) -> None:
        if not self._found:
            return
        found = sorted(self._found, key=lambda problem: problem["row"])
        detail = " ".join(describe_problem(problem) for problem in found[:5])
        if self.count > 5:
            detail += f" There are {self.count} problems in all."
        if self._only_conflicts:
            raise Conflict(detail, "conflicting_rows", found)
        raise Invalid(detail, "invalid_rows", found)


def describe_problem(problem: dict[str, Any]) -> str:
    """One entry of `AllocaraError.errors`, as a sentence."""
    if problem.get("row") is None:
        return f"{problem['field']}: {problem['message']}"
    column = f", column {problem['column']}" if problem.get("column") else ""
    return f"Row {problem['row']}{column}: {problem['message']}"


def of_failed_job(message: str, code: str) -> AllocaraError:
    """What the request itself would have raised."""
    kinds = {AllocaraError.code: AllocaraError, "error_out_of_reach": Invalid}
    return kinds.get(code, Unavailable)(message, code)
