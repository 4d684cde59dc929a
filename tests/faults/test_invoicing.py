"""Real schedulers on PostgreSQL, one of them killed between storing a day's invoices and committing them."""

from contextlib import closing

import psycopg
import pytest

from hourahead.app.db.database import Database
from hourahead.app.db.schema import migrate
from hourahead.app.jobs.solver_process import ProcessSolver
from hourahead.app.settings import Settings
from tests.faults.backends import Postgres, Redis
from tests.service.deployment import Deployment
from tests.service.rig import Rig
from tests.service.test_invoices import heads, on_the_clock, town

pytestmark = pytest.mark.slow

# The audit trail is written last, so whoever waits for it with a lock on `invoices` has stored them.
IN_MID_ISSUE = """SELECT 1 FROM pg_locks held JOIN pg_locks wanted USING (pid)
WHERE held.relation = 'invoices'::regclass AND held.mode = 'RowExclusiveLock'
AND wanted.relation = 'audit_events'::regclass AND NOT wanted.granted"""


def test_a_kill_in_mid_issue_leaves_nothing_and_two_schedulers_then_issue_once(tmp_path):
    with closing(Postgres()) as postgres, closing(Redis()) as redis:
        postgres.ensure()
        redis.ensure()
        settings = {"HOURAHEAD_DATABASE_URL": postgres.url, "HOURAHEAD_BROKER_URL": redis.url}
        with (
            closing(Database(Settings(database_url=postgres.url).database)) as database,
            closing(ProcessSolver()) as solver,
            closing(Deployment(tmp_path, settings)) as servers,
            psycopg.connect(postgres.url) as holder,
        ):
            migrate(database)
            with closing(Rig(database, solver)) as rig:
                api = town(rig, hours=(0, 24))
                on_the_clock(api)
                holder.execute("LOCK audit_events IN EXCLUSIVE MODE")
                victim = servers.start("scheduler")
                servers.wait_for(lambda: holder.execute(IN_MID_ISSUE).fetchone())
                victim.kill()
                victim.wait()
                servers.processes.remove(victim)
                holder.rollback()
                assert api.rows("invoices") == []
                for _ in range(2):
                    servers.start("scheduler")
                servers.wait_for(lambda: len(api.rows("invoices")) >= 4)
                servers.wait_for(lambda: servers.logs().count("keeping the schedule") == 3)
                servers.stop()
                assert heads(api.rows("invoices")) == [
                    (1, "coal co", 1, "1600.00", "0.00"),
                    (2, None, 1, "-1600.00", "0.00"),
                    (3, "coal co", 1, "1600.00", "0.00"),
                    (4, None, 1, "-1600.00", "0.00"),
                ]
                events = [event["action"] for event in api.rows("/v1/audit")]
                assert events.count("issue_invoices") == 2
