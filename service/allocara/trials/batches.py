"""What batches share: all rows or none, with every problem named."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from allocara import limits
from allocara.errors import AllocaraError, Invalid, RowProblems, TooLarge
from allocara.files.options import Upload
from allocara.files.rows import Numbered, Read
from allocara.ledger.definition import Definition
from allocara.models import refusal
from allocara.schemas.requests import KnownParticipant
from allocara.text import fold, quoted

PREVIEW = 20
ONE_ROW_EACH = (
    "In a file with a row for each visit, choose one with the option where. Where each site "
    "numbers its own, give the option column as participant_id=SITE+NUMBER."
)

M = TypeVar("M", bound=BaseModel)


@dataclass(frozen=True)
class Batch:
    source: Upload | list[Any]  # a file, or JSON rows
    dry_run: bool = False
    reason: str | None = None
    actor: str | None = None


@contextmanager
def noting(problems: RowProblems, line: int, column: str, value: object) -> Iterator[None]:
    try:
        yield
    except AllocaraError as error:
        problems.add(line, column, value, error)


def numbered(rows: list[Any]) -> Read:
    if len(rows) > limits.ROWS:
        raise TooLarge(f"There are {len(rows)} rows and the limit is {limits.ROWS}.")
    return Read(list(enumerate(rows, 1)))


def validated(model: type[M], rows: list[Numbered], problems: RowProblems) -> list[tuple[int, M]]:
    valid = []
    for line, row in rows:
        try:
            valid.append((line, model.model_validate(row)))
        except ValidationError as error:
            for raw, found in zip(error.errors(), refusal(error.errors()).errors, strict=False):
                value = None if raw["type"] == "missing" else raw["input"]
                message = found["message"] if raw["loc"] else "must be an object"
                message = message.removeprefix("Input ")
                problems.add(
                    line, found["field"] if raw["loc"] else None, value, Invalid(f"It {message}.")
                )
    return valid


def check_newcomers(
    definition: Definition, rows: Sequence[tuple[int, KnownParticipant]], problems: RowProblems
) -> tuple[dict[str, int], dict[str, int]]:
    """Spell each row as the trial does. Returns the line of each folded id and of each code."""
    keys: dict[str, int] = {}
    given: dict[str, int] = {}
    for line, row in rows:
        for seen, key, column in (
            (keys, fold(row.participant_id), "participant_id"),
            (given, row.code, "code"),
        ):
            if key is not None and seen.setdefault(key, line) != line:
                value = getattr(row, column)
                message = f"{quoted(value)} is also in row {seen[key]}. {ONE_ROW_EACH}"
                error = Invalid(message, "duplicate_row")
                problems.add(line, column, value, error)
        try:
            row.covariates = definition.all_covariates(row.covariates)
            # In an export, a corrected number goes with the corrected level.
            corrected = getattr(row, "corrected_factors", None)
            cut = definition.with_cuts(corrected or row.factors, row.covariates)
            row.factors, row.site = definition.placed(row.factors if corrected else cut, row.site)
        except Invalid as error:
            before = problems.count
            for name, level in row.factors.items():
                with noting(problems, line, name, level):
                    definition.layout.some_levels({name: level})
            for name, value in row.covariates.items():
                with noting(problems, line, name, value):
                    definition.checked_covariates({name: value})
            if problems.count == before:
                problems.add(line, "factors", None, error)
    return keys, given
