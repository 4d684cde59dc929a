"""Real processes, harmed in mid-solve. Nothing accepted is lost, and nothing is published twice."""

import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import psutil
import psycopg
import pytest

from hourahead.app.api import examples
from hourahead.app.demo.world import bundled_case
from hourahead.app.jobs.celery import CeleryBroker
from hourahead.app.settings import Settings
from tests.faults.backends import Postgres, postgres_tool
from tests.faults.cluster import Cluster, is_gone
from tests.service.deployment import Deployment
from tests.service.rig import Api, at, iso, offer
from tests.support import ROOT

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="the solver's host forks only on Linux"),
]


def mid_solve(cluster):
    api = cluster.market()
    return api, *cluster.hold_solve(lambda: api.post("clearings", {"start": at()}, 202))


def freeze_between_transactions(cluster, process, job):
    """Frozen inside one, it would keep the job's row until the server ends its session."""

    def is_frozen():
        process.suspend()
        cluster.wait_for(lambda: process.status() == psutil.STATUS_STOPPED)
        with psycopg.connect(cluster.postgres.url) as direct:
            free = "SELECT 1 FROM jobs WHERE id = %s FOR UPDATE SKIP LOCKED"
            return direct.execute(free, [job["id"]]).fetchone() or process.resume()

    cluster.wait_for(is_frozen)


def published_once(cluster, api, job, name="worker"):
    job = cluster.wait_for_end(api, job)
    assert job["status"] == "succeeded", job
    assert [row["version"] for row in api.rows("contracts", version="all")] == [1] * 4
    assert [row["version"] for row in api.rows("prices", version="all")] == [1] * 2
    assert api.rows("offers") == examples.OFFERS["offers"]
    cluster.wait_for(lambda: not cluster.solves(name))
    return job


@pytest.mark.parametrize("victims", [["worker"], ["scheduler", "worker"]], ids="+".join)
def test_a_killed_workers_job_runs_again(cluster, victims):
    api, job, solve = mid_solve(cluster)
    for name in victims:
        cluster.end(name)
    assert is_gone(solve)
    cluster.heal()
    assert published_once(cluster, api, job)["attempts"] >= 2


@pytest.mark.parametrize("victim", ["solve", "host"])
def test_a_killed_solver_runs_again(cluster, victim):
    api, job, solve = mid_solve(cluster)
    (solve if victim == "solve" else solve.parent()).kill()
    assert published_once(cluster, api, job)["attempts"] >= 2
    assert is_gone(solve)


def test_a_killed_api_loses_nothing(cluster):
    api, job, solve = mid_solve(cluster)
    cluster.end("api")
    solve.resume()
    cluster.heal()
    published_once(cluster, api, job)


def test_a_worker_that_wakes_after_its_lease_publishes_nothing(cluster):
    api, job, solve = mid_solve(cluster)
    sleeper = cluster.named["worker"]
    freeze_between_transactions(cluster, sleeper, job)
    try:
        solve.resume()
        cluster.named["spare"] = cluster.start(*cluster.commands["worker"])
        finished = cluster.wait_for_end(api, job)
    finally:
        sleeper.resume()
    cluster.wait_for(lambda: f"job {job['id']}: stopped" in cluster.logs())
    assert published_once(cluster, api, job) == finished


def test_a_message_that_is_delivered_twice_acts_once(cluster):
    api, job, solve = mid_solve(cluster)
    with closing(CeleryBroker(Settings(broker_url=cluster.redis.url))) as broker:
        for _ in range(2):
            broker.send(job["id"], "hour_ahead")
    solve.resume()
    behind = cluster.market()
    published_once(cluster, behind, behind.post("clearings", {"start": at()}, 202))
    published_once(cluster, api, job)


def test_with_redis_down_a_job_is_accepted_and_runs_when_it_is_back_empty(cluster):
    api = cluster.market()
    cluster.redis.crash()
    job = api.post("clearings", {"start": at()}, 202)
    assert api.get("/readyz")["broker"] == "down"
    cluster.heal()
    published_once(cluster, api, job)
    assert api.get("/readyz")["broker"] == "up"


def test_with_postgresql_down_the_answer_is_503_and_the_solve_is_kept(cluster):
    api, job, solve = mid_solve(cluster)
    cluster.postgres.crash()
    api.get("/readyz", 503)
    api.get("/healthz")
    assert api.send("POST", "offers", {"offers": [offer("gas", 1)]}).headers["retry-after"] == "5"
    cluster.wait_for(lambda: f"job {job['id']}: its lease cannot be renewed" in cluster.logs())
    cluster.heal()
    solve.resume()
    assert published_once(cluster, api, job)["attempts"] == 1


def test_a_solve_that_ends_while_postgresql_is_down_is_published_when_it_is_back(cluster):
    api, job, solve = mid_solve(cluster)
    cluster.postgres.crash()
    solve.resume()
    cluster.wait_for(lambda: f"job {job['id']}: its end waits" in cluster.logs())
    cluster.heal()
    assert published_once(cluster, api, job)["attempts"] == 1


def test_connections_that_drop_before_and_after_the_commit_publish_one_solve_once(cluster):
    api, job, solve = mid_solve(cluster)
    cluster.to_postgres.traps += [(b"succeeded", at_commit) for at_commit in (False, False, False, True)]
    solve.resume()
    cluster.wait_for(lambda: f"job {job['id']}: succeeded" in cluster.logs())
    assert cluster.to_postgres.traps == []
    assert published_once(cluster, api, job)["attempts"] == 1


def test_a_wrong_clock_stops_its_scheduler_but_not_its_worker(cluster):
    start = iso(datetime.now(UTC).replace(minute=0, second=0, microsecond=0) + timedelta(hours=3))
    on_the_clock = cluster.market(start, scheduled=True, offered_from=start)
    api, job, solve = mid_solve(cluster)
    said = cluster.log_of[cluster.named["scheduler"]]
    with cluster.wrong_clock("scheduler", 8 * 3600), cluster.wrong_clock("worker", 8 * 3600):
        cluster.wait_for(lambda: " s ahead of the database's" in said.read_text())
        cluster.wait_for(lambda: "hourahead_wrong_clocks 0.0" not in api.send("GET", "/metrics").text)
        solve.resume()
        job = published_once(cluster, api, job)
    assert job["attempts"] == 1
    assert datetime.fromisoformat(job["finished_at"]) < datetime.now(UTC) + timedelta(minutes=1)
    assert on_the_clock.rows("jobs") == on_the_clock.rows("missed") == []


def test_a_jump_of_the_whole_machines_clock_closes_no_gate_and_expires_no_lease(cluster):
    start = iso(datetime.now(UTC).replace(minute=0, second=0, microsecond=0) + timedelta(hours=3))
    on_the_clock = cluster.market(start, scheduled=True, offered_from=start)
    api, job, solve = mid_solve(cluster)
    cluster.set_all_clocks(datetime.now(UTC) + timedelta(hours=8))
    assert "has jumped by +28" in api.get("/readyz", 503)["detail"]
    cluster.wait_for(lambda: "has jumped" in cluster.log_of[cluster.named["scheduler"]].read_text())
    cluster.set_all_clocks(None)
    solve.resume()
    assert published_once(cluster, api, job)["attempts"] == 1
    assert on_the_clock.rows("jobs") == on_the_clock.rows("missed") == []


def test_the_scheduler_passes_a_locked_market_and_catches_up_with_it(cluster):
    start = iso(datetime.now(UTC).replace(second=0, microsecond=0))
    timing = {"period_minutes": 0.05, "dispatch_minutes": 0.05, "gate_minutes": 0.05, "horizon_periods": 2}
    locked, free = (cluster.market(start, scheduled=True, **timing) for _ in range(2))
    with psycopg.connect(cluster.postgres.url) as holder:
        holder.execute("SELECT 1 FROM markets WHERE id = %s FOR NO KEY UPDATE", [locked.market])
        before = [len(api.rows("jobs")) for api in (locked, free)]
        cluster.wait_for(lambda: len(free.rows("jobs")) >= before[1] + 2)
        assert len(locked.rows("jobs")) == before[0]
    cluster.wait_for(lambda: len(locked.rows("jobs")) > before[0])


def test_cancelling_kills_the_solve(cluster):
    api, job, solve = mid_solve(cluster)
    api.post(f"/v1/jobs/{job['id']}/cancel", status=200)
    cluster.wait_for(lambda: is_gone(solve))
    assert api.rows("contracts") == []
    published_once(cluster, api, api.post("clearings", {"start": at()}, 202))


def test_the_deadline_kills_the_solve_and_the_period_falls_back(cluster):
    start = iso(datetime.now(UTC).replace(second=0, microsecond=0))
    timing = {"period_minutes": 0.1, "dispatch_minutes": 0.1, "gate_minutes": 0.1}
    api = cluster.market(start, **timing)
    cluster.wait_for_end(api, api.post("clearings", {"start": start}, 202))
    settings = examples.MARKET | {"timezone": "UTC", "horizon_periods": 48} | timing
    _, solve = cluster.hold_solve(lambda: api.put(settings | {"scheduled": True}, 200))
    cluster.wait_for(lambda: any(row["fallback"] for row in api.rows("contracts")) and is_gone(solve))
    api.put(settings, 200)
    late = api.rows("jobs", stage="hour_ahead", status="failed")[0]
    rows = api.rows("contracts", start=late["start"], resource="gas", version="all")
    assert [row["fallback"] for row in rows if row["interval_start"] == late["start"]] == [True]
    cluster.wait_for(lambda: all(job["finished_at"] for job in api.rows("jobs", stage="hour_ahead")))


def test_sigterm_hands_the_job_back_and_ends_every_process_cleanly(cluster):
    api, job, _ = mid_solve(cluster)
    assert cluster.end("worker", kill=False) == 0
    handed = api.get(f"/v1/jobs/{job['id']}")
    assert (handed["status"], handed["attempts"]) == ("queued", 0)
    assert [cluster.end(name, kill=False) for name in ("scheduler", "api")] == [0, 0]
    cluster.heal()
    published_once(cluster, api, job)


def test_a_study_holds_up_no_clearing_and_one_that_runs_out_of_memory_only_fails(cluster):
    cluster.environment["HOURAHEAD_SOLVER_MEMORY_MB"] = "100"
    cluster.named["studies"] = cluster.start("worker", "--queue", "study")
    del cluster.environment["HOURAHEAD_SOLVER_MEMORY_MB"]
    api = cluster.market()
    large, solve = cluster.hold_solve(lambda: api.post("/v1/studies", bundled_case().to_data(), 202))
    small = api.post("/v1/studies", examples.CASE, 202)
    published_once(cluster, api, api.post("clearings", {"start": at()}, 202))
    solve.resume()
    assert "memory" in cluster.wait_for_end(api, large)["error"]
    assert cluster.wait_for_end(api, small)["status"] == "succeeded"


def test_a_killed_embedded_service_goes_on_where_it_was(tmp_path):
    with closing(Cluster(tmp_path)) as embedded:
        embedded.heal()
        api, job, _ = mid_solve(embedded)
        embedded.end("api")
        embedded.heal()
        assert published_once(embedded, api, job, "api")["attempts"] >= 2


def test_200_offers_that_race_a_gate_are_each_in_the_clearing_or_refused(cluster):
    units = [{"id": f"u{n}", "kind": "generator", "bus": "south", "max_mw": 5} for n in range(200)]
    system = examples.MARKET["system"] | {"resources": examples.MARKET["system"]["resources"] + units}
    api = cluster.market(system=system, horizon_periods=1)

    def post(n):
        if n == 100:
            jobs.append(api.post("clearings", {"start": at()}, 202))
        return api.send("POST", "offers", {"offers": [offer(f"u{n}", 30, start=at())]}).status_code

    jobs = []
    with ThreadPoolExecutor(12) as pool:
        answers = list(pool.map(post, range(200)))
    case = api.get(f"/v1/jobs/{jobs[0]['id']}/case")
    offered = {given["resource"] for given in case["offers"] if "energy" in given}
    assert answers == [201 if unit["id"] in offered else 409 for unit in units]
    assert set(answers) == {201, 409}
    assert cluster.wait_for_end(api, jobs[0])["status"] == "succeeded"


def test_a_backup_restored_by_the_manuals_steps_gives_the_same_rows(cluster, tmp_path):
    api = cluster.market()
    published_once(cluster, api, api.post("clearings", {"start": at()}, 202))
    api.post("telemetry", {"at": at(0, 1), "state": {"gas": {"mw": 7}}})
    manual = (ROOT / "docs" / "operations.md").read_text()
    dump, restore = re.findall(r"^pg_(?:dump|restore) .*", manual, re.MULTILINE)
    path = os.pathsep.join([str(Path(postgres_tool("pg_dump")).parent), os.environ["PATH"]])
    with closing(Postgres()) as fresh:
        fresh.ensure()
        for command, url in ((dump, cluster.postgres.url), (restore, fresh.url)):
            environment = {"PATH": path, "HOURAHEAD_DATABASE_URL": url}
            subprocess.run(command, shell=True, check=True, cwd=tmp_path, env=environment)
        with closing(Deployment(tmp_path, {"HOURAHEAD_DATABASE_URL": fresh.url})) as restored:
            copy = Api(restored.serve().http, api.key, api.market)
            for rows in ("contracts", "prices", "schedule", "settlements", "offers", "jobs"):
                assert copy.rows(rows) == api.rows(rows) != []
            copy.post("clearings", {"start": at(1)}, 202)
            restored.wait_for(lambda: copy.rows("contracts", start=at(1)))
