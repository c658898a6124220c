"""Works a batch out before the trial is locked, so that assignments wait only for its writing."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, TypeVar

from sqlalchemy import Connection, select

from allocara.access.reach import trial_row
from allocara.access.roles import Principal
from allocara.design.plan import Stratum
from allocara.ledger import events
from allocara.ledger.ledger import Ledger
from allocara.ledger.rows import Row
from allocara.ledger.state import StoredState, stored_margins
from allocara.models import timestamp
from allocara.store import log, tables
from allocara.store.database import Database
from allocara.store.log import Author, Event
from allocara.trials.aggregate import LockedTrial, locked

T = TypeVar("T")

_DRAFTS = 2
_UNDATED = ""
_FEW_STRATA = 50  # they are loaded one by one


def all_or_nothing(
    database: Database, who: Principal, trial_id: str, work: Callable[[LockedTrial], T]
) -> T:
    """`work` may enrol people or change those who are there, but not both. It may be run again."""
    for _ in range(_DRAFTS):
        with database.read() as connection:
            draft = _Draft(connection, who, trial_row(connection, who, trial_id))
            result = work(draft)
        if draft.dry_run:
            return result
        with locked(database, who, trial_id) as trial:
            if draft.still_fits(trial):
                draft.enter_in(trial)
                return result
    with locked(database, who, trial_id) as trial:  # others keep getting in the way
        return work(trial)


class _Differences(StoredState):
    """It loads nothing, so its sums are what the draft adds."""

    def load(self, stratum: Stratum | None) -> None:
        pass


class _Draft(LockedTrial):
    """Stands in for the locked trial. Its events have no place in the log yet, and no time."""

    def __init__(self, connection: Connection, who: Principal, row: Any) -> None:
        super().__init__(connection, who, row)
        self._before, self._terms = replace(self.totals), self.terms
        self._events: list[Event] = []
        self._asked: dict[str, set[str]] = {"key": set(), "code": set()}
        ledger = Ledger(self.definition.plan, self.totals)
        self._margins = stored_margins(connection, self.key)  # they choose an import's slots
        ledger.margins = Counter(self._margins)
        self._state = _Differences(connection, self.key, ledger)

    def find_many(self, column: str, values: Iterable[str]) -> dict[str, Row]:
        self._asked[column].update(values := list(values))
        return super().find_many(column, values)

    def record(
        self, author: Author, change: events.Change, participant: int | None = None
    ) -> Event:
        data = log.encoded(change.data())
        event = Event(self.key, 0, change.kind, _UNDATED, *author, participant, data, "")
        self._events.append(event)
        self.state.ledger.apply(event, change)
        return event

    def still_fits(self, trial: LockedTrial) -> bool:
        """Whether all that has happened since concerns other people, and leaves room."""
        logged, people = tables.events.c, tables.participants.c
        since = select(logged.participant).filter_by(trial=self.key)
        since = since.where(logged.seq > self.chain.length)
        changed = select(people.key, people.code).filter_by(trial=self.key)
        added, most = self.totals.randomized - self._before.randomized, self.spec.max_size
        return (
            trial.continues(self.chain, self._terms)
            and (
                self.totals.stage == self._before.stage
                or trial.totals.enrolled == self._before.enrolled
            )
            and (most is None or not added or trial.totals.randomized + added <= most)
            and not any(
                key in self._asked["key"] or code in self._asked["code"]
                for key, code in trial.connection.execute(changed.where(people.number.in_(since)))
            )
        )

    def enter_in(self, trial: LockedTrial) -> None:
        """Newcomers move up by as many as have been enrolled meanwhile."""
        added, now = self.state.ledger, timestamp()
        enrols = self.totals.enrolled > self._before.enrolled
        shift = trial.totals.enrolled - self._before.enrolled if enrols else 0
        few = len(added.sums) <= _FEW_STRATA and self.totals.closed == self._before.closed
        trial.state.load_whole_trial_sums()
        for stratum in list(added.sums) if few else [None]:
            trial.state.load(stratum)
        added.margins.subtract(self._margins)
        trial.state.ledger.add(added, self._before, shift)
        trial.chain.extend(self._events, now, shift)
        for row in self.changed.values():
            trial.changed[row.number + shift] = row._replace(
                number=row.number + shift,
                assigned_at=row.assigned_at or now,
                responded_at=now if row.responded_at == _UNDATED else row.responded_at,
            )
        trial.admitted.update(self.admitted)
