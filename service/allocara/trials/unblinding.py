"""Emergency unblinding, by a participant's id or by the code on their slip."""

from sqlalchemy import func, select

from allocara.access.roles import Principal
from allocara.errors import Conflict, NotFound
from allocara.ledger import codes, events
from allocara.ledger.rows import Row
from allocara.schemas import views
from allocara.schemas.requests import UnblindingRequest
from allocara.store.database import Database
from allocara.store.tables import participants
from allocara.text import fold, quoted
from allocara.trials.aggregate import LockedTrial, locked


def unblind(
    database: Database, who: Principal, trial_id: str, request: UnblindingRequest
) -> views.Unblinding:
    """An emergency does not wait: this works in every status, and every call is logged."""
    with locked(database, who, trial_id) as trial:
        row = _meant(trial, request.participant_id or "", request.code)
        trial.change(row, events.Unblinded, who.author(request.actor, request.reason))
    return views.Unblinding(
        participant_id=row.participant_id,
        arm=trial.layout.arms.names[row.arm],
        code=row.code,
        test_trial=trial.test,
    )


def _meant(trial: LockedTrial, name: str, code: str | None) -> Row:
    if code is None:
        # A code in the id's place. An imported one, such as 17, could be a mistyped id.
        is_code = trial.find(name) is None and codes.is_ours(codes.as_printed(name))
        return _with_code(trial, name) if is_code else trial.participant(name)
    row = _with_code(trial, code)
    if name and fold(name) != row.key:
        message = (
            f"The code {quoted(code)} is not that of {quoted(name)}. Send the one that is sure."
        )
        raise Conflict(message, "code_differs")
    return row


def _with_code(trial: LockedTrial, code: str) -> Row:
    stored = trial.find_many("code", codes.spellings(code))
    found = [stored[spelling] for spelling in codes.spellings(code) if spelling in stored][:1]
    if not found and trial.totals.imported:  # their codes may have a hyphen anywhere
        bare = func.upper(func.replace(func.replace(participants.c.code, "-", ""), " ", ""))
        query = select(participants).filter_by(trial=trial.key).where(bare == codes.bare(code))
        found = [Row._make(row) for row in trial.connection.execute(query)]
    found = [row for row in found if trial.who.reaches_site(row.site_key)]
    if len(found) > 1:
        message = f"Several codes look like {quoted(code)}. Type it as printed, or give the id."
        raise Conflict(message, "ambiguous_code")
    if not found:
        message = f"There is no participant with the code {quoted(code)}."
        raise NotFound(message, "unknown_participant")
    return found[0]
