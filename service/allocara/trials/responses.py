"""Recording, correcting and withdrawing a response."""

from typing import Literal

from allocara.access.roles import Principal
from allocara.errors import Conflict, Invalid
from allocara.ledger import events
from allocara.ledger.rows import Row
from allocara.schemas import views
from allocara.schemas.requests import NewResponse
from allocara.store.database import Database
from allocara.text import quoted
from allocara.trials.aggregate import LockedTrial, locked

Effect = Literal["recorded", "unchanged", "corrected", "withdrawn"]


def respond(
    database: Database, who: Principal, trial_id: str, request: NewResponse, dry_run: bool = False
) -> views.Receipt:
    with locked(database, who, trial_id) as trial:
        trial.dry_run = dry_run
        row, effect = set_response(trial, trial.participant(request.participant_id), request)
    return views.Receipt(
        participant_id=row.participant_id,
        value=row.value,
        result=effect,
        responded_at=row.responded_at,
        test_trial=trial.test,
    )


def set_response(trial: LockedTrial, row: Row, request: NewResponse) -> tuple[Row, Effect]:
    value = None if request.value is None else trial.definition.checked_value(request.value)
    if value is None and row.value is None and request.reason is None:
        # JavaScript writes NaN as null, so a bare null must not pass for success.
        raise Invalid("The value is null. Send a number, or null with a reason to withdraw one.")
    if value == row.value:
        return row, "unchanged"
    trial.require_unlocked()
    name = quoted(row.participant_id)
    if row.voided:
        raise Conflict(f"{name} was voided and takes no response.", "participant_voided")
    if row.value is not None and request.reason is None:
        message = f"{name} already has another response. Give a reason to change it."
        raise Conflict(message, "reason_required")
    if value == row.withdrawn_value and request.reason is None:  # a late retry, or an old file
        message = f"This response of {name} was withdrawn. Give a reason to bring it back."
        raise Conflict(message, "reason_required")
    author = trial.who.author(request.actor, request.reason)
    if row.value is None:
        return trial.change(row, events.ResponseRecorded, author, new=value), "recorded"
    if value is None:
        return trial.change(row, events.ResponseWithdrawn, author, new=None), "withdrawn"
    return trial.change(row, events.ResponseCorrected, author, new=value), "corrected"
