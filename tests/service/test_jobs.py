"""The job protocol: one live job, one claim, a lease, a fence."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import islice

import psutil
import pytest
from sqlalchemy import update

from hourahead.app.api import examples
from hourahead.app.db.columns import decode, encode
from hourahead.app.db.tables import Job
from hourahead.app.demo.world import bundled_case
from hourahead.app.jobs import queue
from hourahead.app.jobs.solver_process import CrashError, ProcessSolver
from hourahead.app.market.clock.publishing import finish
from hourahead.solver.errors import SolveError
from hourahead.solver.schema import Case, Options, Progress, Result
from hourahead.solver.solving import solve
from tests.service.rig import at, on_both


def queued(rig):
    rig.open_market()
    return rig.operator.post("clearings", {"start": at()}, 202)["id"]


def claim(rig, job_id):
    with rig.service.transaction() as session:
        return queue.claim(session, job_id, rig.now, lease_s=30)


def publish(rig, claimed):
    result = solve(decode(Case, claimed.case), claimed.options)
    with rig.service.transaction() as session:
        return finish(session, claimed, result, rig.now)


def let_time_pass(rig, s=60):
    """Leases follow the database's clock, which a test cannot set."""
    with rig.service.transaction() as session:
        session.execute(update(Job).values(lease_until=Job.lease_until - s, sent_at=Job.sent_at - s))
    rig.tick(at(-1), working=False)


@on_both
def test_asking_for_a_live_job_returns_it(rig):
    rig.open_market()
    with ThreadPoolExecutor(4) as pool:
        jobs = list(pool.map(lambda _: rig.operator.post("clearings", {"start": at()}, 202), range(4)))
    assert [job["id"] for job in jobs] == rig.messages * 4
    assert rig.operator.rows("jobs", stage="hour_ahead", status="queued", start=at()) == jobs[:1]
    assert rig.operator.rows("jobs", status="running") == rig.operator.rows("jobs", start=at(1)) == []


def test_what_depends_on_a_live_clearing_has_to_wait(rig):
    job_id = queued(rig)
    assert job_id in rig.operator.post("clearings", {"start": at(1)}, 409)["detail"]
    rig.operator.post("dispatches", {"start": at()}, 409)
    assert "still queued" in rig.operator.get(f"/v1/jobs/{job_id}/result", 409)["detail"]
    rig.operator.post("dispatches", {"start": at(0, -5)}, 202)


@on_both
def test_of_several_workers_one_gets_the_job(rig):
    job_id = queued(rig)
    with ThreadPoolExecutor(4) as pool:
        claims = list(pool.map(lambda _: claim(rig, job_id), range(4)))
    assert claims.count(None) == 3


@on_both
def test_a_message_that_is_lost_is_sent_again_and_one_that_comes_twice_acts_once(rig):
    job_id = queued(rig)
    rig.tick(at(-1), working=False)
    assert rig.messages == [job_id]
    let_time_pass(rig)
    assert rig.messages == [job_id, job_id]
    rig.work()
    assert [(job["status"], job["attempts"]) for job in rig.operator.rows("jobs")] == [("succeeded", 1)]


@on_both
def test_a_worker_that_lost_its_lease_cannot_publish(rig):
    job_id = queued(rig)
    stale = claim(rig, job_id)
    let_time_pass(rig)
    fresh = claim(rig, job_id)
    assert not publish(rig, stale)
    assert rig.operator.rows("contracts") == []
    assert publish(rig, fresh)
    assert not publish(rig, fresh)
    assert len(rig.operator.rows("contracts", version="all")) == 4


def test_a_worker_that_lost_its_lease_keeps_its_solve_if_no_other_has_taken_over(rig):
    claimed = claim(rig, job_id := queued(rig))
    let_time_pass(rig)
    assert rig.operator.get(f"/v1/jobs/{job_id}")["status"] == "queued"
    assert publish(rig, claimed)
    assert claim(rig, job_id) is None


def test_a_lease_from_a_clock_that_was_put_back_does_not_hold_a_job(rig):
    claim(rig, job_id := queued(rig))
    let_time_pass(rig, -8 * 3600)
    assert claim(rig, job_id)


@on_both
def test_a_job_whose_workers_keep_dying_fails(rig):
    job_id = queued(rig)
    for _ in range(queue.MOST_ATTEMPTS):
        assert claim(rig, job_id)
        let_time_pass(rig)
    job = rig.operator.get(f"/v1/jobs/{job_id}")
    assert (job["status"], job["error"]) == ("failed", "its worker stopped answering (3 attempts)")


@on_both
def test_a_cancelled_job_publishes_nothing_and_can_be_asked_for_again(rig):
    job_id = queued(rig)
    claimed = claim(rig, job_id)
    for _ in range(2):
        assert rig.operator.post(f"/v1/jobs/{job_id}/cancel", status=200)["status"] == "cancelled"
    assert not publish(rig, claimed)
    rig.operator.post(f"/v1/jobs/{rig.clear()['id']}/cancel", status=409)


def test_a_worker_that_shuts_down_hands_its_job_back(rig):
    job_id = queued(rig)
    rig.stopping.set()
    rig.runner.run(rig.messages.pop())
    job = rig.operator.get(f"/v1/jobs/{job_id}")
    assert (job["status"], job["attempts"], rig.messages) == ("queued", 0, [job_id])
    rig.stopping.clear()
    rig.work()
    assert len(rig.operator.rows("contracts")) == 4


def test_a_clearing_that_finds_no_plan_fails_and_publishes_nothing(rig):
    rig.open_market(time_limit_s=1e-6)
    job = rig.operator.post("clearings", {"start": at()}, 202)
    rig.work()
    assert "time limit" in rig.operator.get(f"/v1/jobs/{job['id']}/result", 409)["detail"]
    assert [job["status"] for job in rig.operator.rows("jobs")] == ["failed"]
    assert rig.operator.rows("contracts") == rig.operator.rows("prices") == []


def test_a_solve_that_is_stopped_leaves_no_process_and_the_next_one_runs(solver):
    events = solver.solve(encode(bundled_case()), Options(gap=0))
    assert isinstance(next(filter(None, events)), Progress)
    during = set(psutil.Process().children(recursive=True))
    events.close()
    assert len(during - set(psutil.Process().children(recursive=True))) == 1
    assert isinstance(list(solver.solve(encode(Case.parse(examples.CASE)), Options()))[-1], Result)


def test_a_clearing_starts_its_search_from_the_last_plan(rig):
    rig.open_market()
    first, second = (rig.operator.get(f"/v1/jobs/{rig.clear(hour)['id']}/case") for hour in (0, 1))
    assert "warm_start" not in first
    assert second["warm_start"]["on"]["coal"][:2] == [True, True]


def test_a_study_is_solved_as_asked_and_binds_nobody(rig):
    rig.open_market()
    job = rig.operator.post("/v1/studies?gap=0.001&time_limit=60&states=true", examples.CASE, 202)
    rig.work()
    job = rig.operator.get(f"/v1/jobs/{job['id']}")
    assert (job["options"]["gap"], job["options"]["time_limit_s"]) == (0.001, 60)
    result = Result.parse(rig.operator.get(f"/v1/jobs/{job['id']}/result"))
    replay = solve(Case.parse(rig.operator.get(f"/v1/jobs/{job['id']}/case")), Options.parse(job["options"]))
    assert job["summary"]["expected_cost"] == result.expected_cost == pytest.approx(replay.expected_cost)
    assert len(result.periods[0].states) == 4
    assert rig.operator.rows("contracts") == []


def test_a_solver_that_is_killed_is_reported_and_replaced():
    case, before = encode(Case.parse(examples.CASE)), set(psutil.Process().children())
    with closing(ProcessSolver()) as solver:
        solver.stand_by()
        (host,) = set(psutil.Process().children()) - before
        host.suspend()
        events = solver.solve(case, Options())
        assert next(events) is None
        host.kill()
        with pytest.raises(CrashError, match="signal 9"):
            list(events)
        kinds = [type(event) for event in solver.solve(case, Options())]
        assert Progress in kinds and kinds[-1] is Result
    assert set(psutil.Process().children()) == before


@pytest.mark.skipif(sys.platform != "linux", reason="the solver's host forks only on Linux")
def test_a_solve_that_outlives_its_host_is_killed(tmp_path, monkeypatch):
    """It is frozen at the fork, before it can ask to die with its parent."""
    (tmp_path / "sitecustomize.py").write_text(
        "import os, signal\nos.register_at_fork(after_in_child=lambda: os.kill(os.getpid(), signal.SIGSTOP))"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    before = set(psutil.Process().children())
    with closing(ProcessSolver()) as solver:
        events = solver.solve(encode(Case.parse(examples.CASE)), Options())
        next(events)
        (host,) = set(psutil.Process().children()) - before
        while not any(child.status() == psutil.STATUS_STOPPED for child in host.children()):
            next(events)
        host.kill()
        with pytest.raises(CrashError, match="signal 9"):
            list(islice(events, 200))


@pytest.mark.skipif(sys.platform != "linux", reason="the memory limit holds on Linux only")
def test_a_solve_past_its_memory_fails_at_once_and_the_next_one_runs():
    with closing(ProcessSolver(memory_mb=60)) as solver:
        with pytest.raises(SolveError, match="more memory than its limit of 60 MB"):
            list(solver.solve(encode(bundled_case()), Options()))
        *_, result = solver.solve(encode(Case.parse(examples.CASE)), Options())
    assert result.has_prices
