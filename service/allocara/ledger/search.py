"""Finds events of one type, without reading the whole log."""

from typing import Any, TypeVar

from sqlalchemy import Connection, select

from allocara.ledger.events import Change, change_in
from allocara.store.log import Event
from allocara.store.tables import events

C = TypeVar("C", bound=Change)


def about_trial(connection: Connection, trial: str, kind: type[C]) -> list[tuple[Event, C]]:
    """Those that concern no participant, in order."""
    return of_kind(connection, trial, kind, events.c.participant.is_(None))


def of_kind(connection: Connection, trial: str, kind: type[C], whose: Any) -> list[tuple[Event, C]]:
    """`whose` is a condition on the participant, by whom the log has an index."""
    query = select(events).where(events.c.trial == trial, whose, events.c.type.in_(kind.kinds()))
    # Sorted here: asked for this order, a database would rather walk through every event.
    found = sorted(map(Event._make, connection.execute(query).all()))
    changes = ((event, change_in(event)) for event in found)
    return [(event, change) for event, change in changes if isinstance(change, kind)]
