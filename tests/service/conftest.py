from contextlib import closing
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from hourahead.app.db.database import Database
from hourahead.app.db.schema import migrate
from hourahead.app.jobs.solver_process import ProcessSolver
from hourahead.app.settings import Settings
from tests.service.rig import Rig
from tests.service.servers import postgres_database


@pytest.fixture(scope="session")
def solver():
    with closing(ProcessSolver()) as solver:
        yield solver


@pytest.fixture
def database(request, tmp_path):
    """On SQLite, unless the test is marked `on_both`."""
    if getattr(request, "param", "sqlite") == "sqlite":
        (tmp_path / "market.db").write_bytes(_empty_sqlite())
        yield from _migrated(f"sqlite:///{tmp_path / 'market.db'}")
    else:
        with postgres_database() as url:
            yield from _migrated(url)


@cache
def _empty_sqlite():
    """Migrating takes longer than most tests do."""
    with TemporaryDirectory() as folder:
        path = Path(folder, "empty.db")
        list(_migrated(f"sqlite:///{path}"))
        return path.read_bytes()


def _migrated(url):
    with closing(Database(Settings(database_url=url).database)) as database:
        migrate(database)
        yield database


@pytest.fixture
def rig(database, solver):
    with closing(Rig(database, solver)) as rig:
        yield rig
