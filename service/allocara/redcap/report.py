"""What a pass did, and what it leaves to a person."""

from collections.abc import Iterator
from contextlib import contextmanager

from allocara.errors import AllocaraError, Unauthorized, Unavailable
from allocara.models import Notice, Result


class RecordProblem(Result):
    record: str
    code: str
    message: str


class SyncReport(Result):
    test_trial: bool
    records: int
    assigned: int = 0
    written: int = 0
    responses: int = 0
    corrections: int = 0
    not_ready: int = 0
    problems: list[RecordProblem] = []  # noqa: RUF012 (pydantic copies it)
    warnings: list[Notice] = []  # noqa: RUF012

    def note(self, record: str, error: AllocaraError) -> None:
        problem = RecordProblem(record=record, code=error.code, message=error.detail)
        if problem not in self.problems[-1:]:  # two steps may read the same field
            self.problems.append(problem)

    @contextmanager
    def noting(self, record: str) -> Iterator[None]:
        """A refusal is this record's problem. An outage or a bad token ends the pass."""
        try:
            yield
        except (Unavailable, Unauthorized):
            raise
        except AllocaraError as error:
            self.note(record, error)
