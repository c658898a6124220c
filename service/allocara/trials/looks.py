"""Taking and reading interim looks. A look advises: it never changes the trial's status."""

from allocara.access.reach import trial_row
from allocara.access.roles import Principal
from allocara.errors import Unavailable
from allocara.inference.looks import is_stale
from allocara.ledger import events
from allocara.ledger.search import looks_of
from allocara.ledger.state import ledger_of, stored_strata
from allocara.ledger.stored import StoredTrial
from allocara.ledger.versions import ANALYSES, ANALYSIS_VERSION
from allocara.schemas.requests import LookRequest
from allocara.schemas.views import TakenLook
from allocara.store.database import Database
from allocara.store.log import Event
from allocara.trials.aggregate import locked
from allocara.trials.results import trial_data

_ATTEMPTS = 3


def take(
    database: Database, who: Principal, trial_id: str, request: LookRequest
) -> tuple[TakenLook, bool]:
    """The look, and whether it is new. It changes no data, so a locked trial takes one too.

    It is computed from one moment, without the lock, and its event says which.
    """
    author = who.author(request.actor)
    for _ in range(_ATTEMPTS):
        with database.snapshot() as connection:
            then = StoredTrial(trial_row(connection, who, trial_id))
            strata = stored_strata(connection, then.key)
            earlier = [change.look for _, change in looks_of(connection, then)]
        data = trial_data(then.definition, ledger_of(then, strata))
        # While more responses can come, a stray request must not spend the last of the alpha.
        may_end = then.totals.status in ("closed", "locked") or not is_stale(data, earlier)
        look = ANALYSES[ANALYSIS_VERSION](data, earlier, request.final and may_end)
        with locked(database, who, trial_id) as trial:
            logged = looks_of(trial.connection, trial)
            overtaken = len(logged) > len(earlier)
            if not trial.continues(then.chain, then.terms):
                continue
            if overtaken and look.final and not logged[-1][1].look.final:
                continue
            if overtaken or look.number <= len(earlier):
                trial.record(author, events.ResultsViewed(what="looks"))
                return _view(trial, *logged[-1]), False
            change = events.LookTaken(
                look=look, analysis_version=ANALYSIS_VERSION, data_until=then.chain.length
            )
            return _view(trial, trial.record(author, change), change), True
    raise Unavailable("The trial kept changing, so no look was taken. Send the request again.")


def list_looks(database: Database, who: Principal, trial_id: str) -> list[TakenLook]:
    with locked(database, who, trial_id) as trial:
        trial.record(who.author(), events.ResultsViewed(what="looks"))
        return [_view(trial, *logged) for logged in looks_of(trial.connection, trial)]


def _view(trial: StoredTrial, event: Event, change: events.LookTaken) -> TakenLook:
    return TakenLook(
        **dict(change.look),
        **event._asdict(),
        event=event.seq,
        data_until=change.data_until or event.seq - 1,
        test_trial=trial.test,
    )
