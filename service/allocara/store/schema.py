"""Sets up, checks and upgrades a database's format."""

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, exc, inspect

from allocara.errors import Conflict
from allocara.shipped import shipped
from allocara.store.database import Database, lock_service
from allocara.store.tables import metadata

_IN_EVERY_FORMAT = {"trials", "events", "tokens"}


def _config() -> Config:
    config = Config()
    config.set_main_option("script_location", str(shipped("migrations")).replace("%", "%%"))
    return config


def known_formats() -> list[str]:
    """Every format that this release can open, the newest first."""
    return [script.revision for script in ScriptDirectory.from_config(_config()).walk_revisions()]


def stored_format(connection: Connection) -> str | None:
    """The database's format, or None if it is empty. A format from the future is refused."""
    names = set(inspect(connection).get_table_names())
    versions = MigrationContext.configure(connection).get_current_heads()
    if "alembic_version" in names and not (len(versions) == 1 and names >= _IN_EVERY_FORMAT):
        raise Conflict(
            "This database has a table alembic_version that Allocara did not make, so another "
            "application uses it. Give Allocara a database of its own.",
            "foreign_database",
        )
    found = versions[0] if versions else None
    if found is None and metadata.tables.keys() & names:
        raise Conflict("This database holds tables that Allocara did not make.", "foreign_database")
    if found is not None and found not in known_formats():
        raise Conflict(
            f"This database has the format {found}, from a newer release of Allocara than this "
            f"one, which knows formats up to {known_formats()[0]}. Install the newer release.",
            "newer_database",
        )
    return found


def require_newest(found: str) -> None:
    if found != known_formats()[0]:
        raise Conflict(
            f"This database has the older format {found}. "
            "Run `allocara backup`, then `allocara migrate`.",
            "older_database",
        )


def _require_unicode(connection: Connection) -> None:
    if connection.dialect.name == "postgresql":
        encoding = connection.exec_driver_sql("SHOW server_encoding").scalar_one()
        if encoding not in ("UTF8", "SQL_ASCII"):  # the second keeps whatever bytes it is given
            raise Conflict(
                f"This database's encoding is {encoding}, which cannot hold every name. "
                "Make one with `createdb --encoding UTF8 --template template0`.",
                "bad_database",
            )


def upgrade(connection: Connection, to: str = "head") -> None:
    config = _config()
    config.attributes["connection"] = connection
    command.upgrade(config, to)


def prepare(database: Database, migrate: bool = False) -> tuple[str | None, str]:
    """Set up an empty database; upgrade an old one only if asked. Returns both formats."""
    database.create_file()
    newest = known_formats()[0]
    try:
        with database.write() as connection:
            lock_service(connection)
            found = stored_format(connection)
            if found is None:
                _require_unicode(connection)
            elif not migrate:
                require_newest(found)
            if found != newest:
                upgrade(connection)
    except exc.DatabaseError as error:
        raise Conflict(f"The database cannot be set up: {error.orig}", "bad_database") from None
    return found, newest


def require_existing(database: Database) -> str:
    """The format of a database that must already hold Allocara's tables."""
    found = None
    if database.file is None or database.file.is_file():
        try:
            with database.read() as connection:
                found = stored_format(connection)
        except exc.DatabaseError as error:
            raise Conflict(f"{database.url} cannot be read: {error.orig}", "bad_database") from None
    if found is None:
        raise Conflict(
            f"There is no Allocara database at {database.url}. Name yours in "
            "ALLOCARA_DATABASE_URL; the demo's is sqlite:///allocara-demo.db.",
            "no_database",
        )
    return found
