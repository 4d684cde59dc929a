"""Slips that the console asks about, and stalls that its verdict names. No test here solves or browses."""

from datetime import timedelta

from hourahead.app.jobs import queue
from tests.console.markets import Session, words
from tests.service.rig import START, Api, at


def test_a_longer_gate_is_asked_about_if_it_closes_gates_at_once(rig):
    rig.open_market(scheduled=True)
    api, console = rig.operator, Session(rig, rig.operator)
    assert "saved as version 2" in words(console.post("settings", {"gate_minutes": "45"}))
    assert "This will close 5 gates" in words(console.post("settings", {"gate_minutes": "300"}))
    assert api.get("")["first_open_period"] == at()
    done = console.post("settings", {"gate_minutes": "300", "confirmed": "5 gates"})
    assert ("saved as version 3" in words(done), api.get("")["first_open_period"]) == (True, at(5))
    (warning,) = api.expect(200, "PATCH", "", {"gate_minutes": 420})["warnings"]
    assert "2 in all" in warning
    assert api.expect(200, "PATCH", "", {"gate_minutes": 30})["warnings"] == []


def test_an_outage_in_the_past_is_asked_about(rig):
    rig.open_market(scheduled=True)
    console, outage = Session(rig, rig.operator), {"do": "outage", "resources": "coal"}
    last_year, over = {"start": "2025-01-05 15:00"}, {"start": "2026-01-05 02:00", "end": "2026-01-05 05:00"}
    for span in (last_year, over):
        assert "Post an outage in the past?" in words(console.post("operate", outage | span))
    assert rig.operator.rows("outages") == []
    assert "is posted" in words(console.post("operate", outage | over | {"confirmed": "yes"}))
    assert "is posted" in words(console.post("operate", outage | {"start": "2026-01-05 12:40"}))


def test_the_verdict_names_a_job_that_no_worker_takes_but_not_one_that_waits_its_turn(rig):
    console, stalled = Session(rig, rig.operator), "No worker has taken the clearing of 5 Jan 14:00 UTC"
    for name in ("other", "m"):
        rig.operator = Api(rig.http, rig.operator.key, name)
        rig.open_market(scheduled=True)
    rig.tick(at(0, -30), working=False)
    assert stalled not in console.text("status")
    rig.now = START - timedelta(minutes=28)
    assert stalled in console.text("status")
    (job,) = Api(rig.http, rig.operator.key, "other").rows("jobs")
    with rig.service.transaction() as session:
        queue.claim(session, job["id"], rig.now, 30)
    assert stalled not in console.text("status")
    rig.operator.post(f"/v1/jobs/{job['id']}/cancel", status=200)
    assert stalled not in console.text("status")
    rig.now += timedelta(minutes=2)
    assert stalled in console.text("status")


def test_telemetry_does_not_bury_the_audit_trail(rig):
    rig.open_market()
    rig.operator.post("telemetry", {"at": at(-1), "mw": {"city": 150}})
    headers = Session(rig, rig.operator).headers
    pages = (
        rig.http.get("/console/audit", params={"csv": "events", "action": kind}, headers=headers).text
        for kind in ("", "all", "post_telemetry")
    )
    shown = [("put market" in page, "post telemetry" in page) for page in pages]
    assert shown == [(True, False), (True, True), (False, True)]
