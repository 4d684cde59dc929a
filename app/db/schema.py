"""Bringing a database to this release's tables, and checking that it is there."""

from functools import cache
from importlib.resources import files
from math import inf

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, func, select

from hourahead.app.db.database import Database
from hourahead.app.db.postgresql import patience
from hourahead.app.errors import UnavailableError

_MIGRATION_LOCK = 0x686F7572


def migrate(database: Database) -> None:
    """Apply the missing migrations in one transaction. Several processes may do so at once."""
    with patience(inf), database.engine.begin() as connection:
        if connection.dialect.name == "postgresql":
            connection.execute(select(func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
        if not _is_current(connection):
            config = alembic_config()
            config.attributes["connection"] = connection
            command.upgrade(config, "head")


def require_current(database: Database) -> None:
    with database.read() as session:
        if not _is_current(session.connection()):
            raise UnavailableError("the database's tables are missing or old: run `hourahead migrate`")


def alembic_config() -> Config:
    config = Config()
    config.set_main_option("script_location", str(files("hourahead.migrations")).replace("%", "%%"))
    return config


@cache
def _revisions() -> list[str]:
    """The newest first."""
    return [script.revision for script in ScriptDirectory.from_config(alembic_config()).walk_revisions()]


def _is_current(connection: Connection) -> bool:
    revision = MigrationContext.configure(connection).get_current_revision()
    known = _revisions()
    if revision is not None and revision not in known:
        raise UnavailableError(
            f"the database is from a newer release (revision {revision}): upgrade hourahead"
        )
    return revision == known[0]
