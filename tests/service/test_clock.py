"""A clock that is wrong changes nothing. tests/faults does the same to real processes."""

from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import pytest

from hourahead.app import clock
from hourahead.app.api import examples
from hourahead.app.clock import CheckedClock, ClockError, steady_seconds
from hourahead.app.jobs.scheduler import tick
from tests.console.markets import Session
from tests.service.rig import flat_forecast, iso, offer, on_both

EIGHT_HOURS = timedelta(hours=8)


@pytest.fixture
def api(rig):
    """A market on the real clock, whose first gate is an hour or more away."""
    rig.service.clock = CheckedClock(30)
    start = iso(datetime.now(UTC).replace(minute=0, second=0, microsecond=0) + timedelta(hours=3))
    rig.operator.put(examples.MARKET | {"timezone": "UTC", "horizon_periods": 3, "scheduled": True})
    rig.operator.post("forecasts", flat_forecast(12, city=100) | {"start": start})
    rig.operator.offer(offer("gas", 45, start=start))
    return rig.operator


@contextmanager
def patched(name, function):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(clock, name, function)
        yield


@on_both
def test_a_fast_clock_closes_no_gate_and_says_so(rig, api, caplog):
    with patched("wall_clock", lambda: datetime.now(UTC) + EIGHT_HOURS):
        with pytest.raises(ClockError):
            tick(rig.service)
        assert " s ahead of the database's" in api.get("/readyz", 503)["detail"]
        api.post("telemetry", {"at": iso(datetime.now(UTC)), "mw": {"city": 1}}, 503)
        lines = dict(line.rsplit(" ", 1) for line in api.send("GET", "/metrics").text.splitlines())
        assert float(lines["hourahead_clock_skew_seconds"]) == pytest.approx(28800, abs=30)
        assert lines["hourahead_wrong_clocks"] == "1.0"
    assert " s ahead" in caplog.text
    tick(rig.service)
    api.get("/readyz")
    assert api.rows("jobs") == api.rows("missed") == []
    assert "reports a wrong clock: this process's clock is" in Session(rig, api).text("status")


def test_one_wrong_reading_between_right_ones_is_undone(rig, api):
    shifts = [timedelta(), EIGHT_HOURS]
    wrong_once = patched("wall_clock", lambda: datetime.now(UTC) + (shifts.pop(0) if shifts else timedelta()))
    with wrong_once, pytest.raises(ClockError):
        tick(rig.service)
    assert api.rows("jobs") == api.rows("missed") == rig.messages == []


def test_a_jump_of_both_clocks_is_believed_only_once_it_has_lasted(rig, api):
    """To the service, a steady clock that leaps ahead is the same as the other two jumping back."""
    with patched("steady_seconds", lambda: steady_seconds() + 3600):
        assert "has jumped by -3" in api.get("/readyz", 503)["detail"]
    api.get("/readyz")
    with patched("steady_seconds", lambda: steady_seconds() + 7200):
        api.get("/readyz", 503)
    with patched("steady_seconds", lambda: steady_seconds() + 7200 + clock.SETTLE_S):
        api.get("/readyz")
