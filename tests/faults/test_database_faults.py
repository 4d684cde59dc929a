"""The service in one process, on a PostgreSQL of its own that stalls, fails over or is set up oddly."""

import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from datetime import timedelta

import psycopg
import pytest
from sqlalchemy import event, func, select, text

from hourahead.app.db import database as transactions
from hourahead.app.db import postgresql
from hourahead.app.db.database import OUT_OF_REACH, Database
from hourahead.app.db.schema import migrate
from hourahead.app.errors import UnavailableError
from hourahead.app.jobs import runner
from hourahead.app.jobs.solver_process import ProcessSolver
from hourahead.app.settings import Settings
from tests.faults.backends import Postgres
from tests.faults.proxy import Proxy
from tests.service.rig import START, Rig, at, offer

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def postgres():
    with closing(Postgres()) as postgres:
        postgres.ensure()
        yield postgres


@pytest.fixture(scope="module")
def solver():
    with closing(ProcessSolver()) as solver:
        solver.stand_by()
        yield solver


class Site(ExitStack):
    """A new database behind a proxy. `admin` is a direct connection to another one on its server."""

    def __init__(self, postgres, solver):
        super().__init__()
        self.name, self._solver = f"d{uuid.uuid4().hex}", solver
        self.url = postgres.url.removesuffix("postgres") + self.name
        self.proxy = self.enter_context(closing(Proxy(postgres)))
        self.admin = self.enter_context(psycopg.connect(postgres.url, autocommit=True))

    def open(self, *settings, encoding="UTF8"):
        self.admin.execute(f"CREATE DATABASE {self.name} ENCODING '{encoding}' TEMPLATE template0")
        for setting in settings:
            self.admin.execute(f"ALTER DATABASE {self.name} SET {setting}")
        url = Settings(database_url=self.proxy.url.removesuffix("postgres") + self.name).database
        database = self.enter_context(closing(Database(url)))
        migrate(database)
        rig = self.enter_context(closing(Rig(database, self._solver, requests_per_s=1e6)))
        self.callback(rig.stopping.set)
        return rig

    def lock(self, market_id):
        holder = self.enter_context(closing(psycopg.connect(self.url)))
        holder.execute("SELECT 1 FROM markets WHERE id = %s FOR NO KEY UPDATE", [market_id])
        return holder

    def sessions(self, condition):
        count = f"SELECT count(*) FROM pg_stat_activity WHERE datname = %s AND {condition}"
        return self.admin.execute(count, [self.name]).fetchone()[0]


@pytest.fixture
def site(postgres, solver):
    with Site(postgres, solver) as site:
        yield site


@pytest.fixture
def hasty(monkeypatch):
    monkeypatch.setattr(postgresql, "SUSPECT_S", 1)
    monkeypatch.setattr(postgresql, "ANSWER_S", 1.5)


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def cleared_once(rig):
    rig.open_market()
    assert rig.clear()["attempts"] == 1
    assert [row["version"] for row in rig.operator.rows("contracts", version="all")] == [1] * 4


def test_a_session_that_is_ended_for_idling_at_publishing_costs_no_solve(site, monkeypatch, caplog):
    rig, dozed = site.open(), []
    monkeypatch.setattr(transactions, "IDLE_S", 1)

    @event.listens_for(rig.service.database.engine, "before_cursor_execute")
    def doze(_connection, _cursor, statement, *_):
        if statement.startswith("INSERT INTO publications") and not dozed:
            dozed.append(True)
            until(lambda: not site.sessions("state = 'idle in transaction'"))
            monkeypatch.undo()

    cleared_once(rig)
    assert "idle-in-transaction timeout" in caplog.text


def test_no_passing_error_at_publishing_fails_a_job(site):
    """A conflict, a deadlock, a standby, a cancelled statement, a full disk, and a shutdown."""
    rig = site.open()
    with psycopg.connect(site.url, autocommit=True) as direct:
        direct.execute("""CREATE SEQUENCE tries;
        CREATE FUNCTION trip() RETURNS trigger LANGUAGE plpgsql AS $$
        DECLARE code text := (ARRAY['40001', '40P01', '25006', '57014', '53100', '57P01'])[nextval('tries')];
        BEGIN IF code IS NOT NULL THEN RAISE 'tripped' USING ERRCODE = code; END IF; RETURN NEW; END $$;
        CREATE TRIGGER trip BEFORE INSERT ON publications FOR EACH ROW EXECUTE FUNCTION trip()""")
        cleared_once(rig)
        assert direct.execute("SELECT last_value FROM tries").fetchone() == (7,)


@pytest.mark.parametrize("connections", ["kept", "new"])
def test_a_read_only_server_gives_503_to_writes_and_the_pool_recovers(site, connections):
    rig = site.open()
    rig.open_market()
    api, scope = rig.operator, "SYSTEM" if connections == "kept" else f"DATABASE {site.name}"

    def set_read_only(value):
        site.admin.execute(f"ALTER {scope} SET default_transaction_read_only = {value}")
        site.admin.execute("SELECT pg_reload_conf()")

    set_read_only("on")
    try:
        if connections == "new":  # they stay read-only for as long as they live, as on a standby
            site.proxy.drop()
        until(lambda: api.send("GET", "/readyz").status_code == 503)
        assert "read-only" in api.offer(offer("gas", 50), status=503)["detail"]
        assert len(api.rows("offers", resource="gas")) == 1
    finally:
        set_read_only("off")
    until(lambda: api.send("GET", "/readyz").status_code == 200)
    api.offer(offer("gas", 50))


def test_a_locked_market_holds_up_no_other_market_and_no_read(site, monkeypatch):
    monkeypatch.setattr(runner, "LOCKED_OUT_S", 0)
    rig = site.open()
    locked, free = rig.operator, rig.api("operator")
    free.market = "other"
    for rig.operator in (locked, free):
        rig.open_market(scheduled=True)
    rig.now = START - timedelta(minutes=30)
    job = locked.post("clearings", {"start": at()}, 202)
    with ThreadPoolExecutor(60) as pool, site.lock("m"):
        writers = [pool.submit(locked.offer, offer("gas", 50, start=at(1))) for _ in range(60)]
        until(lambda: site.sessions("wait_event_type = 'Lock'") >= 3)
        rig.tick(at(0, -30))
        assert len(free.rows("contracts")) == 4
        free.offer(offer("gas", 50, start=at(1)))
        assert locked.rows("contracts") == []
        locked.get("/readyz")
        assert not any(writer.done() for writer in writers)
    assert [writer.result()["accepted"] for writer in writers] == [1] * 60
    until(lambda: locked.rows("contracts"))
    assert locked.get(f"/v1/jobs/{job['id']}")["attempts"] == 1


def test_a_frozen_database_gives_every_request_a_503_and_is_used_again_when_it_wakes(site):
    """More requests than threads or connections. Timeouts keep the promised 10 s, so nothing is timed."""
    assert postgresql.SUSPECT_S + postgresql._DEFAULTS["connect_timeout"] <= postgresql.ANSWER_S < 10
    api = (rig := site.open()).operator
    rig.open_market()
    asks = [("GET", "offers"), ("POST", "offers", {"offers": [offer("gas", 50)]}), ("GET", "/readyz")] * 20
    with ThreadPoolExecutor(len(asks)) as pool, site.proxy.frozen():
        assert {answer.status_code for answer in pool.map(lambda ask: api.send(*ask), asks)} == {503}
    until(lambda: api.send("GET", "/readyz").status_code == 200)
    assert len(api.rows("offers", resource="gas")) == 1


def test_a_connection_that_the_network_forgot_is_replaced(site, hasty):
    rig = site.open()
    site.proxy.forget()
    assert rig.operator.rows("/v1/markets") == []


def test_a_slow_statement_or_a_long_wait_for_a_lock_is_not_taken_for_a_freeze(site, hasty):
    rig = site.open()
    rig.open_market()

    def lock():
        with postgresql.patience(1.5), rig.service.database.write() as session:
            return session.scalar(text("SELECT id FROM markets FOR UPDATE"))

    def sleep(patience_s):
        with postgresql.patience(patience_s), rig.service.database.read() as session:
            return session.scalar(select(func.count(func.pg_sleep(3))))

    with ThreadPoolExecutor() as pool, site.lock("m"):
        waiting, impatient = pool.submit(lock), pool.submit(sleep, 0.5)
        assert sleep(60) == 1
    assert waiting.result() == "m"
    assert isinstance(impatient.exception(), OUT_OF_REACH)


def test_a_servers_odd_defaults_change_nothing(site):
    rig = site.open(
        "DateStyle = 'SQL, DMY'",
        "TimeZone = 'Asia/Kathmandu'",
        "extra_float_digits = -14",
        "client_encoding = 'SQL_ASCII'",
        "default_transaction_isolation = 'serializable'",
    )
    rig.open_market()
    assert rig.clear(reason="prüfen ✓")["reason"] == "prüfen ✓"
    rows = rig.operator.rows("prices")
    assert [(row["interval_start"], row["lmp"]) for row in rows] == [(at(), 23.025), (at(), 45)]


def test_a_database_without_an_encoding_is_refused(site):
    with pytest.raises(UnavailableError, match=r"SQL_ASCII.*--encoding=UTF8"):
        site.open(encoding="SQL_ASCII")
