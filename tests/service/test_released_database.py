"""A market that the first release left running keeps its past, and goes on."""

from collections import defaultdict
from contextlib import closing
from datetime import timedelta
from decimal import Decimal

import pytest
import redis

from hourahead.solver.schema import Case, Options, Result
from hourahead.solver.solving import solve
from tests.service.deployment import Deployment
from tests.service.released import delay_opening_readings, released_database
from tests.service.rig import Rig, iso
from tests.service.servers import REDIS, redis_queues

pytestmark = pytest.mark.slow


@pytest.fixture(params=["sqlite", "postgresql"])
def released(request, tmp_path):
    with released_database(request.param, tmp_path) as released:
        yield released


@pytest.fixture
def rig(released, solver):
    with closing(Rig(released.database, solver)) as rig:
        rig.now = released.stored_at
        yield rig


def cut_to(stored, current):
    """Without the fields that later releases have added, at any depth."""
    if isinstance(stored, dict) and isinstance(current, dict):
        return {name: cut_to(stored[name], value) for name, value in current.items() if name in stored}
    if isinstance(stored, list) and isinstance(current, list) and len(stored) == len(current):
        return list(map(cut_to, stored, current))
    return current


def assert_unchanged(api, answer, **span):
    rows = api.rows(answer["path"], **answer["query"], **span)
    stored = [row for row in answer["rows"] if not span or row["interval_start"] < span["end"]]
    assert len(rows) == len(stored), (answer["path"], answer["query"])
    for old, row in zip(stored, rows, strict=True):
        assert cut_to(old, row) == old, (answer["path"], answer["query"])


def assert_published(api, job_id):
    job = api.get(f"/v1/jobs/{job_id}")
    assert (job["status"], job["attempts"]) == ("succeeded", 1), job["error"]
    contracts = api.rows("contracts", start=job["start"], version="all")
    assert [(row["interval_start"], row["fallback"]) for row in contracts] == [(job["start"], False)] * 7
    assert sum(row["expected_mw"] for row in contracts) == pytest.approx(0, abs=1e-3)
    assert len(api.rows("prices", start=job["start"])) == 3


def test_every_answer_but_money_reads_back_unchanged(released, rig):
    for answer in released.answers:
        if answer["path"] not in ("settlements", "statements"):
            assert_unchanged(rig.operator, answer)


def changes(released, api):
    """By hour, resource and kind, what is paid more than by the release, whose rent held the imbalance."""
    (stored,) = (answer["rows"] for answer in released.answers if answer["path"] == "settlements")
    found = defaultdict(Decimal)
    for sign, lines in ((-1, stored), (1, api.rows("settlements"))):
        for line in lines:
            kind = line["kind"].replace("imbalance", "congestion_rent")
            found[line["interval_start"][8:13], line["resource"], kind] += sign * Decimal(line["amount"])
    return {key: amount for key, amount in found.items() if amount}


def test_a_reading_at_an_intervals_start_moves_money_only_in_the_hours_beside_it(released, rig):
    moved = changes(released, rig.operator)
    read = {"01T04", *(f"01T{hour}" for hour in range(11, 16)), *(f"02T0{hour}" for hour in range(1, 6))}
    assert {hour for hour, _, kind in moved if not kind.startswith("reserve")} == read
    # The peaker opened at 10 MW and was dispatched to 0: 10 MW for 20 minutes at 23.25 $/MWh.
    assert moved["01T04", "peaker", "real_time_energy"] == Decimal("-77.50")
    assert {row["total"] for row in rig.operator.rows("statements", by="day")} == {"0.00"}


def test_otherwise_only_what_was_not_delivered_settles_differently(released, rig):
    """With the readings where the release put them, some units seem to follow their instructions late."""
    delay_opening_readings(released.database)
    moved = changes(released, rig.operator)
    payments = {key: amount for key, amount in moved.items() if not key[2].endswith("_charge")}
    assert payments.pop(("01T04", "peaker", "make_whole")) < 0
    assert all(kind.startswith("reserve_") and amount < 0 for (*_, kind), amount in payments.items())
    assert {hour for hour, *_ in payments} <= {"01T12", "01T13", "01T14", "02T03", "02T04", "03T05"}
    assert sum(moved.values()) == 0


@pytest.mark.parametrize(("stage", "every"), [("hour_ahead", 12), ("real_time", 27)])
def test_saved_cases_replay_to_their_stored_cost(rig, stage, every):
    api = rig.operator
    jobs = api.rows("jobs", stage=stage, status="succeeded")
    sample = [job for n, job in enumerate(jobs) if n % every == 0 or job["reason"]]
    assert len(sample) >= 6
    for job in sample:
        cost, options = job["summary"]["expected_cost"], Options.parse(job["options"])
        assert Result.parse(api.get(f"/v1/jobs/{job['id']}/result")).expected_cost == cost
        replay = solve(Case.parse(api.get(f"/v1/jobs/{job['id']}/case")), options)
        # Another search may stop at another commitment within the gap. A dispatch has none to choose.
        tolerance = options.gap if stage == "hour_ahead" else 1e-6
        assert replay.expected_cost == pytest.approx(cost, rel=tolerance), job["start"]


def test_the_queued_job_publishes_and_the_market_goes_on_by_the_clock(released, rig):
    def after(minutes):
        return iso(released.stored_at + timedelta(minutes=minutes))

    api = rig.operator
    settled = api.rows("settlements", end=after(-30))
    rig.send(released.queued_job, "hour_ahead")
    rig.tick(after(0))
    assert_published(api, released.queued_job)
    for minutes in range(10, 70, 10):
        rig.tick(after(minutes))

    jobs = [(job["stage"], job["start"], job["status"]) for job in api.rows("jobs", start=after(0))]
    assert sorted(jobs) == [
        *(("hour_ahead", after(minutes), "succeeded") for minutes in (30, 90)),
        *(("real_time", after(minutes), "succeeded") for minutes in (10, 30, 50)),
    ]
    dispatch = api.rows("dispatch", start=after(0), version="all")
    for start in map(after, (10, 30, 50)):
        mw = [row["mw"] for row in dispatch if row["interval_start"] == start]
        assert (len(mw), sum(mw)) == (7, pytest.approx(0, abs=1e-3))
    assert api.rows("missed") == []
    settings = api.get("")
    assert (settings["look_ahead_minutes"], settings["bands"]) == (120, "offers")
    for job in api.rows("jobs", stage="real_time", start=after(0)):
        assert api.get(f"/v1/jobs/{job['id']}/result")["look_ahead"]["steps"]
    assert all(row["reserve_up_mw"] is not None and not row["fallback"] for row in dispatch)
    assert {row["reserve_up_mw"] for row in api.rows("dispatch", start=after(-30), end=after(0))} == {None}
    midnight = after(-30)
    lines = api.rows("settlements", start=midnight)
    assert after(30) in {line["interval_start"] for line in lines}
    assert sum(Decimal(line["amount"]) for line in lines) == 0
    assert api.rows("settlements", end=midnight) == settled
    for answer in released.answers:
        if answer["path"] in ("contracts", "prices", "dispatch"):
            assert_unchanged(api, answer, end=midnight)


def test_a_worker_runs_the_job_from_the_message_that_the_release_sent(released, rig, tmp_path):
    with (
        redis_queues() as broker,
        closing(redis.Redis.from_url(REDIS)) as server,
        closing(Deployment(tmp_path, broker | {"HOURAHEAD_DATABASE_URL": released.url})) as servers,
    ):
        key = broker["HOURAHEAD_BROKER_PREFIX"] + released.message["key_suffix"]
        server.lpush(key, released.message["value"])
        # No scheduler runs, so only this message can start the job.
        servers.start("worker", "--queue", "hour_ahead")
        servers.wait_for(lambda: rig.operator.get(f"/v1/jobs/{released.queued_job}")["finished_at"], 60)
        servers.stop()
        assert server.llen(key) == 0
    assert_published(rig.operator, released.queued_job)
