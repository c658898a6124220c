"""Jobs in the database, where every server process can see and cancel them."""

import json
import secrets
from datetime import UTC, datetime, timedelta
from typing import Any

from sqlalchemy import Connection, delete, func, insert, select, update

from allocara import limits
from allocara.access.roles import Permission, Principal
from allocara.errors import Busy, NotFound
from allocara.models import timestamp
from allocara.schemas import views
from allocara.store.database import Database, clock, lock_service
from allocara.store.tables import jobs
from allocara.trials.results import log_results_view

# A running job whose server has been silent for this many seconds has lost it.
SILENCE = 15.0
_KEPT = timedelta(days=7)
INTERRUPTED = json.dumps(
    {"code": "interrupted", "message": "The process running this job stopped. Send it again."}
)

_RUNNING = jobs.c.status == "running"


def _fail_abandoned(connection: Connection) -> None:
    silent = jobs.c.heartbeat < clock(connection) - SILENCE
    connection.execute(
        update(jobs).where(_RUNNING, silent).values(status="failed", outcome=INTERRUPTED)
    )


def create(database: Database, who: Principal, trial: str | None) -> str:
    job = secrets.token_hex(16)
    with database.write() as connection:
        lock_service(connection)
        _fail_abandoned(connection)
        old = jobs.c.created_at < timestamp(datetime.now(UTC) - _KEPT)
        connection.execute(delete(jobs).where(old, ~_RUNNING))
        running = connection.execute(select(func.count()).where(_RUNNING)).scalar_one()
        if running >= limits.UNFINISHED_JOBS:
            raise Busy(f"{running} jobs are unfinished, which is the limit. Wait, or cancel one.")
        connection.execute(
            insert(jobs).values(
                id=job,
                trial=trial,
                token_id=who.id,
                created_at=timestamp(),
                status="running",
                progress=0.0,
                heartbeat=clock(connection),
            )
        )
    return job


def report(
    connection: Connection, job: str, status: str, progress: float, outcome: str | None
) -> bool:
    """Store a job's news. False if it had ended already, as when it was cancelled."""
    news = {"status": status, "progress": progress, "outcome": outcome}
    change = update(jobs).where(jobs.c.id == job, _RUNNING)
    return connection.execute(change.values(heartbeat=clock(connection), **news)).rowcount > 0


def _find(connection: Connection, who: Principal, job: str) -> Any:
    row = connection.execute(select(jobs).filter_by(id=job)).first() if job.isalnum() else None
    if row is not None and row.trial is not None:
        visible = who.may(Permission.READ_RESULTS) and who.reaches_trial(row.trial)
    else:
        visible = row is not None and (who.trial is None or who.id == row.token_id)
    if not visible:
        raise NotFound("There is no such job. Jobs are kept for 7 days.", "unknown_job")
    return row


def get(database: Database, who: Principal, job: str, view_is_logged: bool = False) -> views.Job:
    with database.read() as connection:
        row = _find(connection, who, job)
        abandoned = row.status == "running" and row.heartbeat < clock(connection) - SILENCE
    if abandoned:
        with database.write() as connection:
            _fail_abandoned(connection)
            row = _find(connection, who, job)
    if row.trial is not None and row.status == "done" and not view_is_logged:
        log_results_view(database, who, row.trial, "rerandomization-test")
    outcome = json.loads(row.outcome or "null")
    return views.Job(
        id=row.id,
        status=row.status,
        progress=row.progress,
        created_at=row.created_at,
        result=outcome if row.status == "done" else None,
        error=outcome if row.status == "failed" else None,
    )


def cancel(database: Database, who: Principal, job: str) -> views.Job:
    """A job that has ended stays as it is."""
    with database.write() as connection:
        row = _find(connection, who, job)
        report(connection, job, "cancelled", row.progress, None)
    return get(database, who, job)
