"""The market on the clock."""

from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta

import pytest

from hourahead.app.api import examples
from hourahead.app.jobs import time_limits
from hourahead.app.jobs.scheduler import tick
from hourahead.app.market.clock.rounds import keep_dispatching
from hourahead.app.market.stored.definition import lock_market
from tests.service.rig import at, flat_forecast, offer, on_both
from tests.service.test_jobs import claim, let_time_pass, publish


def published(rig, path="contracts", **query):
    rows = rig.operator.rows(path, resource="gas", version="all", **query)
    return [(row["interval_start"], row["version"], row["fallback"]) for row in rows]


def jobs(rig, stage):
    return [(job["start"], job["status"]) for job in rig.operator.rows("jobs", stage=stage)]


def spans(rig):
    return [(row["stage"], row["interval_start"], row["interval_end"]) for row in rig.operator.rows("missed")]


@on_both
def test_it_clears_at_the_gate_and_dispatches_each_interval_once(rig):
    rig.open_market(scheduled=True)
    rig.tick(at(0, -31))
    assert rig.operator.rows("jobs") == []
    for minutes in (-30, -29, -5, 0, 1, 5):
        rig.tick(at(0, minutes), working=False)
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(tick, [rig.service] * 3))
        rig.work()
    assert published(rig) == [(at(), 1, False)]
    assert published(rig, "dispatch") == [(at(), 1, False), (at(0, 5), 1, False)]
    assert len(rig.operator.rows("jobs")) == 3
    assert spans(rig) == []


def test_a_market_starts_with_the_first_period_that_has_an_offer(rig):
    rig.operator.put(examples.MARKET | {"scheduled": True})
    rig.operator.post("forecasts", flat_forecast(6, city=100))
    rig.tick(at(0, 10))
    rig.operator.offer(offer("gas", 45, start=at(2)))
    for minutes in (30, 60, 90):
        rig.tick(at(0, minutes), working=False)
    assert [job["start"] for job in rig.operator.rows("jobs")] == [at(2)]


def test_a_market_without_a_clock_is_left_alone_until_it_gets_one(rig):
    rig.open_market()
    rig.tick(at(0, 10))
    assert rig.operator.rows("jobs") == []
    rig.operator.put(examples.MARKET | {"timezone": "UTC", "scheduled": True}, 200)
    rig.tick(at(0, 30), working=False)
    assert (jobs(rig, "hour_ahead"), spans(rig)) == ([(at(1), "queued")], [])


@on_both
def test_a_late_clearing_is_fenced_out_by_the_fallback(rig):
    rig.open_market(scheduled=True)
    rig.tick(at(0, -30))
    planned = rig.operator.rows("schedule", start=at(1), end=at(2))
    rig.tick(at(0, 30), working=False)
    late = claim(rig, rig.operator.rows("jobs", start=at(1))[0]["id"])
    assert late.options.time_limit_s == 0.8 * 25 * 60
    rig.tick(at(1, -5.01), working=False)
    assert published(rig) == [(at(), 1, False)]
    rig.tick(at(1, -5), working=False)
    assert not publish(rig, late)
    assert published(rig) == [(at(), 1, False), (at(1), 1, True)]
    contracts = rig.operator.rows("contracts", start=at(1))
    assert [row["expected_mw"] for row in contracts] == [row["expected_mw"] for row in planned]
    assert [row["binding"] for row in rig.operator.rows("schedule", resource="gas")] == [True, True, False]
    assert all(row["fallback"] for row in rig.operator.rows("prices", start=at(1)))
    assert "fallback" in rig.operator.get(f"/v1/jobs/{late.job_id}")["error"]
    rig.clear(1, reason="the solver is back")
    assert published(rig, start=at(1)) == [(at(1), 1, True), (at(1), 2, False)]


def one_gate(rig, markets):
    """Their first clearings are queued, and have until the next gate, an hour later."""
    for n in range(markets):
        rig.operator.market = f"m{n}"
        rig.open_market(scheduled=True)
    rig.tick(at(0, -30), working=False)


@pytest.mark.slow
def test_markets_with_one_gate_share_the_time_that_is_left(rig):
    one_gate(rig, 4)
    first, second, third, fourth = rig.messages
    claims = [claim(rig, first), claim(rig, second)]
    assert [own.options.time_limit_s for own in claims] == [0.8 * 3600 / 4, 0.8 * 3600 / 2]
    rig.now += timedelta(minutes=20)
    assert publish(rig, claims[0]) and publish(rig, claims[1])
    assert claim(rig, third).options.time_limit_s == 0.8 * 2400 / 2
    assert rig.operator.get(f"/v1/jobs/{third}")["options"]["time_limit_s"] == 0.8 * 2400 / 2
    assert claim(rig, fourth).options.time_limit_s == 0.8 * 2400


def test_a_job_that_runs_again_gets_its_limit_anew(rig):
    one_gate(rig, 2)
    first, second = rig.messages
    assert claim(rig, first).options.time_limit_s == 0.8 * 3600 / 2
    assert publish(rig, claim(rig, second))
    let_time_pass(rig)
    rig.now = datetime.fromisoformat(at(0, -20))
    assert claim(rig, first).options.time_limit_s == 0.8 * 3000


@pytest.mark.slow
def test_a_job_that_finds_no_plan_in_its_share_tries_again_after_the_others(rig, monkeypatch):
    one_gate(rig, 2)
    with monkeypatch.context() as patch:
        patch.setattr(time_limits, "SOLVING_SHARE", 1e-9)
        patch.setattr(time_limits, "LEAST_SHARE_S", 0)
        rig.runner.run(first := rig.messages.pop(0))
    assert rig.messages[1:] == [first]
    rig.work()
    job = rig.operator.get(f"/v1/jobs/{first}")
    assert (job["status"], job["attempts"]) == ("succeeded", 2)


def test_a_refused_clearing_says_why_and_is_tried_again_on_new_input(rig):
    rig.open_market(hours=0, scheduled=True)
    for minutes in (-30, -29, -28):
        rig.operator.post("telemetry", {"at": at(0, minutes), "mw": {"city": 150}})
        rig.tick(at(0, minutes))
    (refused,) = rig.operator.rows("jobs")
    assert "no forecast covers" in refused["error"]
    rig.operator.post("forecasts", flat_forecast(2, city=150))
    rig.tick(at(0, -27))
    assert jobs(rig, "hour_ahead") == [(at(), "failed"), (at(), "succeeded")]
    assert any("shortened" in warning for warning in rig.operator.rows("jobs")[1]["warnings"])


def test_with_no_plan_at_all_the_commitment_is_held_without_bands(rig):
    rig.open_market(hours=0, scheduled=True)
    state = {"coal": {"on": False}, "gas": {"mw": 100}}
    rig.operator.post("telemetry", {"at": at(-1), "state": state, "mw": {"city": 150, "wind": 20}})
    rig.tick(at())
    rows = {row["resource"]: (row["mw"], row["out_of_band_mw"]) for row in rig.operator.rows("dispatch")}
    assert (rows["coal"], rows["gas"]) == ((0, 0), pytest.approx((130, 0)))
    assert published(rig) == []
    rig.tick(at(1), working=False)
    assert ("hour_ahead", at(), at(1)) in spans(rig)


@on_both
def test_after_downtime_it_resumes_at_the_present_and_names_what_it_missed(rig, caplog):
    rig.open_market(hours=12, scheduled=True)
    for moment in (at(0, -30), at(), at(2, 12), at(2, 13)):
        rig.tick(moment)
    assert published(rig) == [(at(), 1, False), (at(2), 1, True)]
    assert spans(rig) == [("real_time", at(0, 5), at(2, 10)), ("hour_ahead", at(1), at(2))]
    assert "missed hour_ahead from 2026-01-05T15:00:00+00:00 to 2026-01-05T16:00:00+00:00" in caplog.text
    rig.tick(at(6, 10))
    assert published(rig, start=at(3)) == [(at(6), 1, False)]
    assert spans(rig)[-1] == ("hour_ahead", at(3), at(6))


def test_a_dispatch_that_outlasts_its_interval_gives_way_to_the_next(rig):
    rig.open_market(scheduled=True)
    rig.tick(at(0, -30))
    rig.tick(at(), working=False)
    rig.tick(at(0, 5))
    assert jobs(rig, "real_time") == [(at(), "failed"), (at(0, 5), "succeeded")]
    assert spans(rig) == [("real_time", at(), at(0, 5))]


@pytest.mark.slow
def test_an_interval_that_is_named_as_missed_can_no_longer_be_published(rig):
    rig.open_market(scheduled=True)
    rig.tick(at(0, -30))
    rig.tick(at(), working=False)
    late = claim(rig, rig.messages.pop())
    with rig.service.transaction() as session:
        keep_dispatching(lock_market(session, "m"), datetime.fromisoformat(at(0, 5)))
    assert spans(rig) == [("real_time", at(), at(0, 5))]
    assert not publish(rig, late)


def test_a_gate_longer_than_a_period_clears_in_order(rig):
    rig.open_market(scheduled=True, gate_minutes=90)
    for _ in range(2):
        rig.tick(at(0, 30), working=False)
    assert jobs(rig, "hour_ahead") == [(at(1), "queued")]
    rig.work()
    rig.tick(at(0, 31))
    assert published(rig) == [(at(1), 1, False), (at(2), 1, False)]


@on_both
def test_a_reported_outage_is_dispatched_round_at_once_and_planned_without(rig):
    rig.open_market(scheduled=True)
    api, trip = rig.operator, {"id": "trip", "resources": ["coal"], "start": at(0, 2)}
    for minutes in (-30, 0, 2):
        rig.tick(at(0, minutes))
    assert api.post("outages", trip)["dispatch"]["start"] == at()
    rig.work()
    rows = {row["resource"]: row for row in api.rows("dispatch")}
    assert (rows["coal"]["mw"], rows["gas"]["mw"]) == pytest.approx((0, 120))
    assert (rows["gas"]["version"], rows["gas"]["reason"]) == (2, "the outage 'trip' was reported")
    assert api.post("outages", trip | {"end": at(3)}, 200)["dispatch"] is None
    rig.tick(at(0, 30))
    assert [row["on"] for row in api.rows("schedule", resource="coal")] == [False, False, True]


def test_an_outage_replaces_a_dispatch_that_is_still_being_solved(rig):
    rig.open_market(scheduled=True)
    rig.tick(at(0, -30))
    rig.tick(at(), working=False)
    rig.operator.post("outages", {"id": "storm", "branches": ["tie"], "start": at()})
    rig.work()
    assert jobs(rig, "real_time") == [(at(), "cancelled"), (at(), "succeeded")]
    assert rig.operator.rows("dispatch", resource="gas")[0]["mw"] == pytest.approx(150)
