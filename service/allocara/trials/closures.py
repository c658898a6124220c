"""Closing an arm. Its comparison then uses only those who were enrolled before that."""

from collections.abc import Collection

from sqlalchemy import ColumnElement, Connection, select

from allocara.access.roles import Principal
from allocara.access.visibility import trial_view
from allocara.errors import Conflict
from allocara.ledger import events, search, staging
from allocara.ledger.stored import StoredTrial
from allocara.models import Notice
from allocara.schemas import views
from allocara.schemas.requests import ArmClosure
from allocara.store import tables
from allocara.store.database import Database
from allocara.store.log import Author
from allocara.text import quoted
from allocara.trials import stages
from allocara.trials.aggregate import LockedTrial, locked

_whose = tables.events.c.participant


def close_arm(
    database: Database, who: Principal, trial_id: str, request: ArmClosure
) -> views.Trial:
    """Closing an arm that is closed is a retry, and changes nothing."""
    with locked(database, who, trial_id) as trial:
        arm = trial.layout.arms.find(request.arm)
        require_closable(trial, {arm, *trial.totals.closed})
        if arm not in trial.totals.closed:
            trial.require_status("active", "paused", action="change to its arms")
            close(trial, arm, who.author(request.actor, request.reason))
            if trial.totals.stage:
                due = staging.cause_due(trial.definition.plan, trial.totals)
                stages.begin(
                    trial,
                    "arm_closed" if due in (None, "restore") else due,
                    who.author(request.actor),
                )
        view = trial_view(trial, who)
        view.warnings += _closed_too_late(trial.connection, trial, arm)
    return view


def require_closable(trial: LockedTrial, closed: Collection[int]) -> None:
    if 0 in closed and trial.spec.design.has_control:
        message = "Control cannot be closed, since every comparison needs it. Close the trial."
        raise Conflict(message, "control_arm")
    if len(trial.layout.arms) - len(closed) < 2:
        message = "Only two arms are open, and a trial needs both. Close the trial instead."
        raise Conflict(message, "last_arm")


def close(trial: LockedTrial, arm: int, author: Author) -> None:
    trial.state.load(None)
    trial.record(author, events.ArmClosed(arm=trial.layout.arms.names[arm]))


def about_closures(connection: Connection, trial: StoredTrial) -> list[Notice]:
    """Whether a recovery may have put a closure in the wrong place. For statisticians only."""
    found, people = [], tables.participants.c
    for arm, last in trial.totals.closed.items() if trial.totals.epoch else ():
        later = (
            select(people.number).filter_by(trial=trial.key, arm=arm).where(people.number > last)
        )
        if _recovered(connection, trial, _whose.in_(later)):
            found.append(_doubt(trial, arm, "before", "misses the controls of their time"))
        else:
            found += _closed_too_late(connection, trial, arm)
    return found


def _closed_too_late(connection: Connection, trial: StoredTrial, arm: int) -> list[Notice]:
    last = trial.totals.closed[arm]
    if not _recovered(connection, trial, _whose == last) or _recovered(
        connection, trial, _whose == last + 1
    ):
        return []
    harm = "also has controls from after its real closure, unless the rest are recovered next"
    return [_doubt(trial, arm, "just after", harm)]


def _recovered(connection: Connection, trial: StoredTrial, whose: ColumnElement[bool]) -> bool:
    return bool(search.of_kind(connection, trial.key, events.Recovered, whose))


def _doubt(trial: StoredTrial, arm: int, when: str, harm: str) -> Notice:
    message = (
        f"The arm {quoted(trial.layout.arms.names[arm])} was closed {when} participants were "
        f"recovered. If that repeats a lost closure, its comparison {harm}. Drift then biases it. "
        "To mend it, correct the export's column for the closure, and run allocara analyze."
    )
    return Notice(code="closure_order", message=message)
