"""Reading participants, and what can be done to one after randomization."""

from sqlalchemy import select

from allocara.access.reach import read_trial
from allocara.access.roles import Permission, Principal
from allocara.access.visibility import participant_view
from allocara.errors import Conflict, NotFound
from allocara.ledger import codes, events
from allocara.ledger.rows import Row, decode, unpacked
from allocara.schemas import views
from allocara.schemas.requests import AboutParticipant, FactorCorrection
from allocara.store.database import Database
from allocara.store.log import Author
from allocara.store.tables import participants
from allocara.text import as_name, fold, quoted
from allocara.trials.aggregate import LockedTrial, locked
from allocara.trials.results import log_look


def list_participants(
    database: Database,
    who: Principal,
    trial_id: str,
    after: int,
    limit: int,
    code: str | None = None,
) -> views.ParticipantPage:
    """In a blinded trial the list shows no arms to anyone: they would add up to a result."""
    trial = read_trial(database, who, trial_id)
    query = select(participants).filter_by(trial=trial.key).where(participants.c.number > after)
    if code is not None:
        query = query.where(participants.c.code.in_([code, code.upper(), codes.as_printed(code)]))
    if who.site is not None:
        query = query.filter_by(site_key=fold(who.site))
    with database.read() as connection:
        rows = connection.execute(query.order_by(participants.c.number).limit(limit + 1)).all()
    if who.is_watched:
        log_look(database, who, trial_id, "participants")
    return views.ParticipantPage(
        items=[participant_view(trial, Row._make(row), who) for row in rows[:limit]],
        next=f"?after={rows[limit - 1].number}&limit={limit}" if len(rows) > limit else None,
    )


def get_participant(
    database: Database, who: Principal, trial_id: str, participant_id: str
) -> views.Participant:
    with locked(database, who, trial_id) as trial:
        try:
            row = trial.participant(as_name(participant_id))
        except ValueError as error:
            raise NotFound(f"A participant's id {error}.", "unknown_participant") from None
        looks = who.may(Permission.READ_BLINDED_ARM)
        if looks:
            trial.change(row, events.ArmViewed, who.author())
    return participant_view(trial, row, who, look_is_logged=looks)


def void(
    database: Database, who: Principal, trial_id: str, request: AboutParticipant
) -> views.Participant:
    with locked(database, who, trial_id) as trial:
        row = trial.participant(request.participant_id)
        if not row.voided:
            trial.require_unlocked()
            row = trial.change(row, events.Voided, who.author(request.actor, request.reason))
        return _shown_after_change(trial, row)


def correct_factors(
    database: Database, who: Principal, trial_id: str, request: FactorCorrection
) -> views.Participant:
    with locked(database, who, trial_id) as trial:
        row = trial.participant(request.participant_id)
        author = who.author(request.actor, request.reason)
        covariates = trial.definition.checked_covariates(request.covariates)
        row = set_factors(
            trial, row, trial.definition.with_cuts(request.factors, covariates), author
        )
        row = _set_covariates(trial, row, covariates, author)
        return _shown_after_change(trial, row)


def _shown_after_change(trial: LockedTrial, row: Row) -> views.Participant:
    if trial.who.is_watched:
        trial.change(row, events.ParticipantViewed, trial.who.author())
    return participant_view(trial, row, trial.who)


def _set_covariates(
    trial: LockedTrial, row: Row, given: dict[str, float | None], author: Author
) -> Row:
    """Unlike a corrected factor, a corrected covariate is the one that counts from then on."""
    old = unpacked(trial.layout.covariates, row.covariates)
    if old | given == old:
        return row
    trial.require_unlocked()
    if row.voided:
        message = f"{quoted(row.participant_id)} was voided, so their covariates count nowhere."
        raise Conflict(message, "participant_voided")
    return trial.change(row, events.CovariatesCorrected, author, corrected=old | given)


def set_factors(trial: LockedTrial, row: Row, factors: dict[str, str], author: Author) -> Row:
    old = decode(row.corrected_profile or row.profile)
    given = trial.layout.some_levels(factors)
    new = tuple(given.get(factor, level) for factor, level in enumerate(old))
    if new == old:
        return row
    trial.require_unlocked()
    named = trial.layout.named
    return trial.change(row, events.FactorsCorrected, author, old=named(old), new=named(new))


def unblind(
    database: Database, who: Principal, trial_id: str, request: AboutParticipant
) -> views.Unblinding:
    """An emergency does not wait: this works in every status, and every call is logged."""
    with locked(database, who, trial_id) as trial:
        row = trial.participant(request.participant_id)
        trial.change(row, events.Unblinded, who.author(request.actor, request.reason))
    return views.Unblinding(
        participant_id=row.participant_id,
        arm=trial.layout.arms.names[row.arm],
        code=row.code,
        test_trial=trial.test,
    )
