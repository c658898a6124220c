"""Taking and reading interim looks. A look advises: it never changes the trial's status."""

from allocara.access.roles import Principal
from allocara.inference.looks import is_stale, take_look
from allocara.ledger import events
from allocara.ledger.state import whole_ledger
from allocara.schemas.requests import LookRequest
from allocara.schemas.views import TakenLook
from allocara.store.database import Database
from allocara.store.log import Event
from allocara.trials.aggregate import LockedTrial, locked
from allocara.trials.results import trial_data


def take(
    database: Database, who: Principal, trial_id: str, request: LookRequest
) -> tuple[TakenLook, bool]:
    """The look, and whether it is new. It changes no data, so a locked trial takes one too."""
    with locked(database, who, trial_id) as trial:
        data = trial_data(trial.definition, whole_ledger(trial.connection, trial))
        logged = trial.looks()
        earlier = [change.look for _, change in logged]
        # While more responses can come, a stray request must not spend the last of the alpha.
        may_end = trial.totals.status in ("closed", "locked") or not is_stale(data, earlier)
        look = take_look(data, earlier, request.final and may_end)
        author = who.author(request.actor)
        if look.number <= len(earlier):
            trial.record(author, events.ResultsViewed(what="looks"))
            return _view(trial, *logged[-1]), False
        change = events.LookTaken(look=look)
        return _view(trial, trial.record(author, change), change), True


def list_looks(database: Database, who: Principal, trial_id: str) -> list[TakenLook]:
    with locked(database, who, trial_id) as trial:
        trial.record(who.author(), events.ResultsViewed(what="looks"))
        return [_view(trial, *logged) for logged in trial.looks()]


def _view(trial: LockedTrial, event: Event, change: events.LookTaken) -> TakenLook:
    return TakenLook(**dict(change.look), **event._asdict(), event=event.seq, test_trial=trial.test)
