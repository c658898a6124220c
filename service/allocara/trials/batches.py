"""Many participants or responses at once: all rows or none, with every problem named."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from allocara import limits
from allocara.access.reach import reachable, read_trial
from allocara.access.roles import Principal
from allocara.errors import AllocaraError, Conflict, Invalid, RowProblems, TooLarge
from allocara.files.options import Upload
from allocara.files.rows import Numbered, import_rows, response_rows
from allocara.ledger import events
from allocara.ledger.definition import Definition
from allocara.models import Notice, refusal
from allocara.schemas import views
from allocara.schemas.requests import ImportRow, NewResponse
from allocara.store.database import Database
from allocara.store.log import Author
from allocara.text import fold, quoted
from allocara.trials.aggregate import LockedTrial, locked
from allocara.trials.participants import set_factors
from allocara.trials.responses import set_response

_PREVIEW = 20

M = TypeVar("M", bound=BaseModel)


@dataclass(frozen=True)
class Batch:
    source: Upload | list[Any]  # a file, or JSON rows
    dry_run: bool = False
    reason: str | None = None
    actor: str | None = None


@contextmanager
def _noting(problems: RowProblems, line: int, column: str, value: object) -> Iterator[None]:
    try:
        yield
    except AllocaraError as error:
        problems.add(line, column, value, error)


def _numbered(rows: list[Any]) -> list[Numbered]:
    if len(rows) > limits.ROWS:
        raise TooLarge(f"There are {len(rows)} rows and the limit is {limits.ROWS}.")
    return list(enumerate(rows, 1))


def _validated(model: type[M], rows: list[Numbered], problems: RowProblems) -> list[tuple[int, M]]:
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


def import_participants(
    database: Database, who: Principal, trial_id: str, batch: Batch
) -> views.BatchReport:
    """Reading and checking come before the lock, so that assignments wait only for the writing."""
    definition = read_trial(database, who, trial_id).definition
    problems, notices = RowProblems(), list[Notice]()
    if isinstance(batch.source, Upload):
        outcome = definition.spec.outcome.name
        raw = import_rows(
            batch.source, definition.layout, definition.binary, outcome, problems, notices
        )
    else:
        raw = _numbered(batch.source)
    rows = _validated(ImportRow, raw, problems)
    keys, codes = _check_imports(definition, rows, problems)
    with locked(database, who, trial_id) as trial:
        trial.require_status("active", "paused", action="imports")
        # Even an identical row is refused: accepting it would confirm a guess at the arm.
        for column, name, lines in (("key", "participant_id", keys), ("code", "code", codes)):
            for key, row in trial.find_many(column, lines).items():
                taken = getattr(row, name)
                error = Conflict(f"{quoted(taken)} is in the trial already.", "participant_exists")
                problems.add(lines[key], name, taken, error)
        problems.refuse_if_any()
        trial.require_room(sum(not row.voided for _, row in rows))
        for _, new in () if batch.dry_run else rows:
            _import_one(trial, new, who.author(batch.actor, batch.reason), codes)
    answered = sum(row.value is not None for _, row in rows)
    shown = {"participant_id", "factors", "arm", "value", "site", "voided"}
    return views.BatchReport(
        dry_run=batch.dry_run,
        rows=len(rows),
        imported=len(rows),
        recorded=answered,
        missing=len(rows) - answered,
        preview=[{"row": line, **row.model_dump(include=shown)} for line, row in rows[:_PREVIEW]],
        warnings=notices,
        test_trial=trial.test,
    )


def _check_imports(
    definition: Definition, rows: list[tuple[int, ImportRow]], problems: RowProblems
) -> tuple[dict[str, int], dict[str, int]]:
    """Spell each row as the trial does. Returns the line of each folded id and of each code."""
    layout = definition.layout
    keys: dict[str, int] = {}
    codes: dict[str, int] = {}
    for line, row in rows:
        for seen, key, column in (
            (keys, fold(row.participant_id), "participant_id"),
            (codes, row.code, "code"),
        ):
            if key is not None and seen.setdefault(key, line) != line:
                value = getattr(row, column)
                error = Invalid(f"{quoted(value)} is also in row {seen[key]}.", "duplicate_row")
                problems.add(line, column, value, error)
        with _noting(problems, line, "arm", row.arm):
            row.arm = layout.arms.names[layout.arms.find(row.arm)]
        with _noting(problems, line, "value", row.value):
            row.value = None if row.value is None else definition.checked_value(row.value)
        with _noting(problems, line, "corrected_factors", None):
            layout.some_levels(row.corrected_factors or {})
        try:
            row.factors, row.site = definition.placed(row.factors, row.site)
        except Invalid as error:
            before = problems.count
            for name, level in row.factors.items():
                with _noting(problems, line, name, level):
                    layout.some_levels({name: level})
            if problems.count == before:
                problems.add(line, "factors", None, error)
    return keys, codes


def _import_one(trial: LockedTrial, new: ImportRow, author: Author, codes: dict[str, int]) -> None:
    kept = {"participant_id", "factors", "site", "arm", "probability", "target", "assigned_at"}
    data = new.model_dump(include=kept | {"unblinded"})
    row = trial.enrol(author, events.Imported(**data, code=new.code or trial.next_code(codes)))
    if new.value is not None:
        row = trial.change(
            row, events.ResponseRecorded, author, new=new.value, responded_at=new.responded_at
        )
    if new.corrected_factors:
        row = set_factors(trial, row, new.corrected_factors, author)
    if new.voided:
        trial.change(row, events.Voided, author._replace(reason="Voided before the import."))


def record_responses(
    database: Database, who: Principal, trial_id: str, batch: Batch
) -> views.BatchReport:
    definition = read_trial(database, who, trial_id).definition
    problems, notices = RowProblems(), list[Notice]()
    from_file = isinstance(batch.source, Upload)
    if isinstance(batch.source, Upload):
        outcome = definition.spec.outcome.name
        raw = response_rows(batch.source, definition.binary, outcome, problems, notices)
    else:
        raw = _numbered(batch.source)
    rows = _validated(NewResponse, raw, problems)
    effects: Counter[str] = Counter()
    first: dict[str, tuple[int, float | None]] = {}
    preview: list[dict[str, Any]] = []
    with locked(database, who, trial_id) as trial:
        trial.dry_run = batch.dry_run
        known = trial.find_many("key", {fold(response.participant_id) for _, response in rows})
        for line, response in rows:
            key, row, effect = fold(response.participant_id), None, "missing"
            with _noting(problems, line, "participant_id", response.participant_id):
                row = reachable(who, known.get(key), response.participant_id)
            # A blank in a file is a response that has not come, never a withdrawal.
            if not (from_file and response.value is None):
                with _noting(problems, line, "value", response.value):
                    earlier, value = first.setdefault(key, (line, response.value))
                    if value != response.value:
                        message = f"Row {earlier} has another value for this participant."
                        raise Invalid(message, "duplicate_row")
                    response.reason = response.reason or batch.reason
                    response.actor = response.actor or batch.actor
                    if row is not None:
                        known[key], effect = set_response(trial, row, response)
                    elif response.value is not None:
                        definition.checked_value(response.value)
            effects[effect] += 1
            if len(preview) < _PREVIEW:
                read = response.model_dump(include={"participant_id", "value"})
                preview.append({"row": line, **read, "result": effect})
        problems.refuse_if_any()
    return views.BatchReport(
        dry_run=batch.dry_run,
        rows=len(rows),
        preview=preview,
        warnings=notices,
        test_trial=trial.test,
        **effects,
    )
