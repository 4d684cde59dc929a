"""A dispatch is never late for its look-ahead."""

import signal
import threading
from contextlib import closing

import psutil
import pytest
from pytest import approx

from hourahead.app.jobs import runner
from hourahead.app.jobs.runner import Runner
from hourahead.solver.schema import Case, Options, Progress
from hourahead.solver.solving import solve
from tests.console.markets import Session
from tests.service.rig import at


class Sabotaged:
    """The real solver, whose process gets a signal as soon as it has begun to look ahead."""

    def __init__(self, solver, number):
        self._solver, self._number = solver, number

    def solve(self, case, options):
        is_due = options.look_ahead
        with closing(self._solver.solve(case, options)) as events:
            for event in events:
                if is_due and isinstance(event, Progress):
                    is_due = False
                    (process,) = psutil.Process(self._solver._host._process.pid).children()
                    process.send_signal(self._number)
                yield event


@pytest.mark.parametrize(
    ("number", "cause"), [(signal.SIGKILL, "killed by signal 9"), (signal.SIGSTOP, "killed after 2 s")]
)
def test_the_interval_is_solved_alone_if_the_process_dies_or_hangs(rig, solver, monkeypatch, number, cause):
    rig.open_market(time_limit_s=60, look_ahead_minutes=1440, hours=26)
    rig.clear()
    monkeypatch.setattr(runner, "AHEAD_MOST_S", 2)
    rig.runner = Runner(rig.service, Sabotaged(solver, number), threading.Event())
    api, job = rig.operator, rig.dispatch()
    assert (job["attempts"], job["options"]["look_ahead"]) == (1, False)
    assert any(cause in warning for warning in job["warnings"])
    rows = api.rows("dispatch")
    assert [row["mw"] for row in rows] == approx([-150, 90, 30, 30])
    assert all(row["fallback"] for row in (*rows, *api.rows("prices", stage="real_time")))
    replay = solve(Case.parse(api.get(f"/v1/jobs/{job['id']}/case")), Options.parse(job["options"]))
    assert replay.expected_cost == approx(job["summary"]["expected_cost"])
    assert 'hourahead_fallbacks_total{market="m",stage="real_time"} 1.0' in api.send("GET", "/metrics").text
    assert "the dispatch had no look-ahead" in Session(rig, api).get("now").text


def test_a_dispatch_that_waited_has_only_the_time_that_is_left(rig):
    rig.open_market(scheduled=True)
    rig.tick(at(0, -30))
    rig.tick(at(), working=False)
    rig.now = rig.now.replace(minute=4)
    rig.work()
    (job,) = rig.operator.rows("jobs", stage="real_time")
    assert (job["status"], job["options"]["time_limit_s"]) == ("succeeded", approx(48))
    assert not any(row["fallback"] for row in rig.operator.rows("dispatch"))
