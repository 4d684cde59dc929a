"""A market that release f29afdf ran and stored, once on SQLite and once on PostgreSQL.

That commit's code alone made `stored/released-1-*`, so they are never edited or made again. It ran the
market `m` on the test rig's clock through 1 and 2 November 2025 in New York (49 hours) and 90 minutes more,
with 20-minute intervals and a horizon of 4: three buses, a line that is often full, three thermal units,
wind, a store, two loads and a contingency. There are meter readings for some hours, at an interval's start
and in its middle, two outages, corrections of both stages, a fallback, make-whole payments, and every
job's case and result. The next clearing is still queued. An operator asked for it, so it has no deadline
and a worker on the real clock may run it. Offers and forecasts reach 14 hours further.

Each `.sql.xz` is a plain dump. The `.json.xz` beside it has what that release's API answered an operator,
and the message that its broker put into Redis for the queued job, with a neutral host name.
"""

import json
import lzma
import sqlite3
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import psycopg
from sqlalchemy import select

from hourahead.app.db.database import Database
from hourahead.app.db.schema import migrate
from hourahead.app.db.tables import Reading
from hourahead.app.settings import Settings
from tests.service.servers import postgres_database

STORED = Path(__file__).with_name("stored")


@dataclass(frozen=True)
class Released:
    url: str
    database: Database
    stored_at: datetime
    queued_job: str
    message: dict
    """The Redis list's `key_suffix`, which follows the broker's prefix, and the `value` in it."""
    answers: list
    """For each request its `path` below the market, its `query`, and the `rows` of all its pages."""


@contextmanager
def released_database(kind, folder):
    """A migrated copy on `sqlite`, in the folder, or on `postgresql`."""
    dump, facts = _read(f"{kind}.sql"), json.loads(_read(f"{kind}.json"))
    with ExitStack() as stack:
        if kind == "sqlite":
            url = f"sqlite:///{folder / 'released.db'}"
            with closing(sqlite3.connect(folder / "released.db")) as connection:
                connection.executescript(dump)
        else:
            url = stack.enter_context(postgres_database())
            with psycopg.connect(url) as connection:
                connection.execute(dump)
        database = stack.enter_context(closing(Database(Settings(database_url=url).database)))
        migrate(database)
        yield Released(url, database, datetime.fromisoformat(facts.pop("stored_at")), **facts)


def delay_opening_readings(database):
    """The release gave a reading at an interval's start to that interval, where a later one belongs."""
    with database.write() as session:
        for reading in session.scalars(select(Reading)).all():
            reading.at += timedelta.resolution


def _read(name):
    return lzma.decompress((STORED / f"released-1-{name}.xz").read_bytes()).decode()
