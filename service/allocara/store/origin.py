"""Which PostgreSQL the data were last written on. A change can mean that some were lost."""

from typing import NamedTuple

from sqlalchemy import Connection, delete, exc, insert, text

from allocara.store import tables
from allocara.store.statements import Statement

# A promoted standby has received its log. A recovery to a point in time has only replayed it.
_BOTH = text("""
    SELECT (SELECT system_identifier::text FROM pg_control_system()),
      left(pg_walfile_name(pg_current_wal_lsn()), 8),
      current_setting('synchronous_standby_names') <> ''
        AND current_setting('synchronous_commit') <> 'local',
      stored.system, stored.timeline, stored.synchronous,
      pg_last_wal_replay_lsn() IS NOT NULL AND pg_last_wal_receive_lsn() IS NULL
    FROM (SELECT) AS one LEFT JOIN origin AS stored ON true
""")
# Far quicker, and the origin cannot change unless this does.
_SERVER = """
    SELECT extract(epoch FROM pg_postmaster_start_time()), pg_is_in_recovery(),
      current_setting('synchronous_standby_names')
"""
# Insufficient privilege, no such function, not supported, and still a standby.
_WITHHELD = ("42501", "42883", "0A000", "55000")


class Origin(NamedTuple):
    system: str
    timeline: str
    synchronous: bool  # commits wait for a standby


def server_query(dialect: str) -> Statement:
    return Statement(_SERVER if dialect == "postgresql" else "SELECT 1")


def moved(connection: Connection) -> bool:
    """Outside a transaction. SQLite has no origin, and a managed PostgreSQL may withhold it."""
    if connection.dialect.name != "postgresql":
        return False
    try:
        row = connection.execute(_BOTH).one()
    except exc.DBAPIError as error:
        if getattr(error.orig, "sqlstate", None) not in _WITHHELD:
            raise
        return False
    return row[:3] != row[3:6]


def record(connection: Connection) -> str | None:
    """Store today's origin. Returns why data may have been lost on the way to it, if they may."""
    row = connection.execute(_BOTH).one()
    new, old = Origin(*row[:3]), Origin(*row[3:6])
    connection.execute(delete(tables.origin))
    connection.execute(insert(tables.origin).values(new._asdict()))
    return None if old.system is None else _loss(old, new, from_archive=row[6])


def _loss(old: Origin, new: Origin, from_archive: bool) -> str | None:
    if old.system != new.system:
        return "The data are in another PostgreSQL cluster than before."
    if old.timeline == new.timeline:
        return None
    if from_archive:
        return "PostgreSQL has recovered to a new timeline."
    return None if old.synchronous else "A standby that was not synchronous has been promoted."
