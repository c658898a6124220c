"""Emergency unblinding, by a participant's id or by the code on their slip."""

from sqlalchemy import func, select

from allocara.access.roles import Principal
from allocara.errors import Conflict, NotFound
from allocara.ledger import codes, events
from allocara.ledger.rows import Row
from allocara.models import notices_due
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
        row, lost = _meant(trial, request.participant_id or "", request.code)
        trial.change(row, events.Unblinded, who.author(request.actor, request.reason), **lost)
    return views.Unblinding(
        participant_id=row.participant_id,
        **({"arm": trial.layout.arms.names[row.arm], "code": row.code} | lost),
        voided=row.voided,
        warnings=notices_due(
            (
                lost,
                "randomized_again",
                "This is the arm of the code on the slip. After a restore the same id was drawn "
                f"again, with the code {row.code}. Ask the pharmacy which one was dispensed.",
            ),
            (row.voided, "voided", "This participant is voided, but may have been treated."),
        ),
        test_trial=trial.test,
    )


def _meant(trial: LockedTrial, name: str, code: str | None) -> tuple[Row, dict[str, str]]:
    """The participant; and if the code is of an earlier draw of theirs, that code and its arm."""
    if code is None:
        # It may be a code in the id's place. An imported one, such as 17, could be a mistyped id.
        if trial.find(name) is not None or not codes.is_ours(codes.as_printed(name)):
            return trial.participant(name), {}
        name, code = "", name
    row, lost = _with_code(trial, code), dict[str, str]()
    if row is None:
        row, lost = _drawn_again(trial, name, code)
    if name and fold(name) != row.key:
        message = (
            f"The code {quoted(code)} is not that of {quoted(name)}. Send the one that is sure."
        )
        raise Conflict(message, "code_differs")
    return row, lost


def _drawn_again(trial: LockedTrial, name: str, typed: str) -> tuple[Row, dict[str, str]]:
    """A code that a restore has lost still proves whose it is, and their arm."""
    code, arms = codes.as_printed(typed), trial.layout.arms.names
    ids = select(participants.c.participant_id).filter_by(trial=trial.key)
    if trial.totals.epoch and codes.is_ours(code):
        for own in [name] if name else trial.connection.scalars(ids).all():
            if (arm := codes.proven_arm(trial.secret, own, code, len(arms))) is not None:
                row = trial.find(own)
                if row is not None and trial.who.reaches_site(row.site_key):
                    return row, {"code": code, "arm": arms[arm]}
    message = f"There is no participant with the code {quoted(typed)}."
    raise NotFound(message, "unknown_participant")


def _with_code(trial: LockedTrial, code: str) -> Row | None:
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
    return found[0] if found else None
