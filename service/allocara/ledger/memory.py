"""Keeps a trial's loaded state from one transaction to the next, within this process.

State follows from the log, and the log's head is a hash of all of it. So what was kept is used only
if its head is in the log, and neither another worker nor a failed commit can make it wrong.
"""

import threading
from dataclasses import replace
from typing import NamedTuple

from sqlalchemy import Connection, select

from allocara.ledger.events import change_in
from allocara.ledger.ledger import Ledger, Totals
from allocara.ledger.state import StoredState
from allocara.ledger.stored import StoredTrial
from allocara.store.log import Event
from allocara.store.tables import events

_TRIALS = 16
_BEHIND = 500  # events; further behind, loading every stratum again is quicker


class _Kept(NamedTuple):
    length: int
    head: str
    totals: Totals
    state: StoredState


_KEPT: dict[str, _Kept] = {}  # the latest last
_KEEPING = threading.Lock()


def take(connection: Connection, trial: StoredTrial) -> StoredState:
    """Call it under the trial's lock, before any change. Nobody else has it until `keep`."""
    with _KEEPING:
        kept = _KEPT.pop(trial.key, None)
    if kept is None or not (kept.head == trial.chain.head or _caught_up(connection, trial, kept)):
        return StoredState(connection, trial.key, Ledger(trial.definition.plan, trial.totals))
    kept.state.connection, kept.state.ledger.totals = connection, trial.totals
    return kept.state


def keep(trial: StoredTrial, state: StoredState) -> None:
    with _KEEPING:
        _KEPT[trial.key] = _Kept(trial.chain.length, trial.chain.head, replace(trial.totals), state)
        if len(_KEPT) > _TRIALS:
            del _KEPT[next(iter(_KEPT))]


def _caught_up(connection: Connection, trial: StoredTrial, kept: _Kept) -> bool:
    """Apply other workers' events, where a draw would otherwise have to load every stratum."""
    ledger, behind = kept.state.ledger, trial.chain.length - kept.length
    if not (ledger.plan.uses_all_strata and kept.state.is_whole and 0 < behind <= _BEHIND):
        return False
    query = select(events).filter_by(trial=trial.key).where(events.c.seq >= kept.length)
    logged = [Event._make(row) for row in connection.execute(query.order_by(events.c.seq))]
    if len(logged) != behind + 1 or logged[0].hash != kept.head:
        return False
    ledger.totals = kept.totals
    for event in logged[1:]:
        ledger.apply(event, change_in(event))
    kept.state.changes()  # their writer has stored them
    return True
