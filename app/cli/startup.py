"""What the service's commands do first."""

import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager

import typer
from sqlalchemy.exc import DBAPIError

from hourahead.app.db.database import Database, cause_of
from hourahead.app.db.schema import migrate, require_current
from hourahead.app.errors import UnavailableError
from hourahead.app.settings import read_settings


@contextmanager
def open_database(migrating: bool = False) -> Iterator[Database]:
    """The database at this release's tables. With a broker set, only `hourahead migrate` changes them."""
    settings = read_settings()
    with closing(Database(settings.database)) as database:
        try:
            if migrating or settings.broker_url is None:
                migrate(database)
            else:
                require_current(database)
            yield database
        except (DBAPIError, UnavailableError) as error:
            print(f"error: {database.url.set(query={})}: {cause_of(error)}", file=sys.stderr)
            raise typer.Exit(1) from None
