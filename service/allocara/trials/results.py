"""What only a statistician may read. Each read is logged before anything is shown."""

from collections.abc import Iterator
from typing import Any

from sqlalchemy import func, select

from allocara import limits
from allocara.access.roles import Principal
from allocara.access.visibility import everything
from allocara.errors import Invalid
from allocara.inference.report import report
from allocara.ledger import events, ledger
from allocara.ledger.snapshot import one_moment
from allocara.ledger.stored import StoredTrial
from allocara.schemas import views
from allocara.schemas.planning import RerandomizationRequest
from allocara.schemas.results import Estimate
from allocara.simulation import course
from allocara.store import log, tables
from allocara.store.database import Database
from allocara.trials.aggregate import LockedTrial, locked


def log_look(database: Database, who: Principal, trial_id: str, what: str) -> LockedTrial:
    with locked(database, who, trial_id) as trial:
        trial.record(who.author(), events.ResultsViewed(what=what))
    return trial


def estimate(database: Database, who: Principal, trial_id: str, level: float) -> Estimate:
    with locked(database, who, trial_id) as trial:
        trial.state.load(None)
        trial.record(who.author(), events.ResultsViewed(what="estimate"))
    definition = trial.definition
    result = report(definition.plan, trial.ledger.sums, level, definition.planned_size)
    result.test_trial = trial.test
    return result


def export(
    database: Database, who: Principal, trial_id: str
) -> tuple[StoredTrial, Iterator[dict[str, Any]]]:
    """Every participant as of one moment, in order of enrolment."""
    trial = log_look(database, who, trial_id, "export")
    with one_moment(database, trial.key) as (_, rows):
        return trial, (everything(trial, row) for row in rows)


def history(
    database: Database, who: Principal, trial_id: str, points: int, level: float
) -> views.History:
    """The analysis as it stood at evenly spaced changes to the data. The last is today's."""
    trial = log_look(database, who, trial_id, "history")
    logged, definition = tables.events.c, trial.definition
    with database.read() as connection:
        changes = connection.execute(
            select(func.count())
            .where(logged.trial == trial.key, logged.seq <= trial.chain.length)
            .where(logged.type.in_(events.CellChange.kinds()))
        ).scalar_one()
    stops = {-(-changes * point // points) for point in range(1, points + 1)}
    replay, found = ledger.Ledger(definition.plan, ledger.Totals()), []
    for count, event in enumerate(_changes(database, trial), 1):
        replay.apply(event, events.change_in(event))
        if count in stops:
            then = report(definition.plan, replay.sums, level, definition.planned_size)
            strata = [dict(stratum) for stratum in then.strata]
            fields = dict(then) | dict(then.efficiency) | {"strata": strata}
            found.append(views.HistoryPoint(event=event.seq, at=event.at, **fields))
    return views.History(level=level, points=found, test_trial=trial.test)


def _changes(database: Database, trial: StoredTrial) -> Iterator[log.Event]:
    kinds = set(events.CellChange.kinds())
    return (e for e in log.read(database, trial.key, trial.chain.length) if e.type in kinds)


def trial_course(
    database: Database, who: Principal, trial_id: str, request: RerandomizationRequest
) -> tuple[StoredTrial, course.Rerun]:
    """The trial's course for the re-randomization test.

    Voids and corrections happen at their real places, so each run's design sees exactly the
    data that the real one saw, wrong values included. The statistic uses the final data.
    """
    with locked(database, who, trial_id) as trial:
        if trial.totals.enrolled * request.replicates > limits.SIMULATED_PARTICIPANTS:
            most = limits.SIMULATED_PARTICIPANTS // trial.totals.enrolled
            raise Invalid(f"For a trial of this size, the limit on replicates is {most}.")
        trial.record(who.author(), events.ResultsViewed(what="rerandomization-test"))
    recorder = course.CourseRecorder(trial.definition.plan)
    for event in _changes(database, trial):
        change, person = events.change_in(event), (event.participant or 0) - 1
        if isinstance(change, events.Enrolled):
            profile, arm = trial.layout.profile(change.factors), trial.layout.arms.find(change.arm)
            recorder.enrol(profile, arm, imported=isinstance(change, events.Imported))
        elif isinstance(change, events.ResponseChange):
            if change.old is not None:
                recorder.add(course.WITHDRAW, person)
            if change.new is not None:
                recorder.add(course.RESPOND, person, change.new)
        else:
            recorder.add(course.VOID, person)
    return trial, recorder.finish()
