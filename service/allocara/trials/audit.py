"""Reading the audit trail, which is the event log itself."""

from allocara.access.roles import Principal
from allocara.schemas import views
from allocara.store import log
from allocara.store.database import Database
from allocara.trials.results import log_look


def trial_audit(
    database: Database, who: Principal, trial_id: str, after: int, until: int | None, limit: int
) -> views.AuditPage:
    trial = log_look(database, who, trial_id, "audit")
    return _page(
        database, trial.key, after, min(until or trial.chain.length, trial.chain.length), limit
    )


def service_audit(
    database: Database, who: Principal, after: int, until: int | None, limit: int
) -> views.AuditPage:
    """Changes to tokens."""
    who.require_whole_service()
    with database.read() as connection:
        length, _ = log.end_of(connection, log.SERVICE)
    return _page(database, log.SERVICE, after, min(until or length, length), limit)


def _page(database: Database, key: str, after: int, until: int, limit: int) -> views.AuditPage:
    # Reading a page adds an event, so the pages keep to the end that the first one saw.
    items = [
        views.AuditEvent(**(event._asdict() | {"data": event.details()}))
        for event in log.page(database, key, after, until, limit)
    ]
    following = f"?after={after + limit}&until={until}&limit={limit}"
    return views.AuditPage(
        items=items, events=until, next=following if after + limit < until else None
    )
