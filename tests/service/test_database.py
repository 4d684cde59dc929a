import sqlite3
from concurrent.futures import ThreadPoolExecutor

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import text

from hourahead.app.db.database import Database
from hourahead.app.db.schema import migrate
from hourahead.app.db.tables import Table
from hourahead.app.errors import UnavailableError
from hourahead.app.settings import Settings
from hourahead.solver.errors import InputError
from tests.service.rig import on_both


@on_both
def test_the_migrations_make_the_tables_that_the_code_uses(database):
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(migrate, [database] * 2))
    with database.engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), Table.metadata) == []


def test_an_old_sqlite_is_refused_before_anything_is_made(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))
    with pytest.raises(InputError, match=r"SQLite 3\.34\.1, and 3\.35 is needed"):
        Database(Settings.model_construct(data_dir=tmp_path / "data").database)
    assert list(tmp_path.iterdir()) == []


def test_a_database_from_a_newer_release_is_left_alone(rig, database):
    assert rig.operator.get("/readyz") == {"status": "ok", "broker": "up"}
    with database.write() as session:
        session.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(UnavailableError, match="newer release"):
        migrate(database)
    rig.operator.get("/readyz", 503)
    rig.operator.get("/healthz")
