"""Reading the audit trail, which is the event log itself."""

from collections.abc import Sequence

from sqlalchemy import ColumnElement, select

from allocara.access.reach import trial_row
from allocara.access.roles import Principal
from allocara.access.visibility import activity_view
from allocara.design.layout import Choices
from allocara.ledger import events
from allocara.schemas import views
from allocara.store import log, tables
from allocara.store.database import Database
from allocara.trials.results import log_results_view


def trial_audit(
    database: Database, who: Principal, trial_id: str, after: int, until: int | None, limit: int
) -> views.AuditPage:
    trial = log_results_view(database, who, trial_id, "audit")
    return _page(
        database, trial.key, after, min(until or trial.chain.length, trial.chain.length), limit
    )


def service_audit(
    database: Database, who: Principal, after: int, until: int | None, limit: int
) -> views.AuditPage:
    """Changes to tokens and invitations."""
    who.require_whole_service()
    with database.read() as connection:
        length, _ = log.end_of(connection, log.SERVICE)
    return _page(database, log.SERVICE, after, min(until or length, length), limit)


def activity(
    database: Database, who: Principal, trial_id: str, after: int, limit: int, kinds: Sequence[str]
) -> views.ActivityPage:
    """Newest first, so `after` is a later event than those that follow."""
    known, logged = Choices(events.Change.kinds(), "type"), tables.events.c
    kinds = [known.names[known.find(kind)] for kind in kinds]
    where: list[ColumnElement[bool]] = [logged.type.in_(kinds)] if kinds else []
    where += [logged.seq < after] if after else []
    with database.read() as connection:
        where.append(logged.trial == trial_row(connection, who, trial_id).key)
        query = select(tables.events).where(*where).order_by(logged.seq.desc()).limit(limit + 1)
        found = [activity_view(log.Event._make(row)) for row in connection.execute(query)]
    following = None
    if len(found) > limit:
        following = f"?after={found[limit - 1].seq}&limit={limit}"
        following += "".join(f"&type={kind}" for kind in kinds)
    return views.ActivityPage(items=found[:limit], next=following)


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
