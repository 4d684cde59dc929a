"""`hourahead solve`, as a process."""

import json
import os
import re
import signal
import subprocess
import sys
import threading

import pytest

from hourahead import Case, read_result, solve, write_document
from hourahead.app.cli import progress
from hourahead.app.cli.summary import print_summary
from tests.random_fleets import random_slow_fleet
from tests.solver.build import document, generator, load, offer, scenario
from tests.support import ROOT

NAME = "[bold]G[/bold]"


@pytest.fixture
def hourahead(tmp_path):
    """Runs in a folder that has an `app` and a `solver` of its own, and a case."""
    for package in ("app", "solver"):
        (tmp_path / package).mkdir()
        (tmp_path / package / "__init__.py").write_text("raise SystemExit('the wrong package')")
    case = document([generator(NAME), load("D", 100)], [offer(NAME, 20)])
    (tmp_path / "case.json").write_text(json.dumps(case))

    def run(*arguments):
        command, environment = (
            [sys.executable, "-P", "-m", "hourahead.app.cli"],
            os.environ | {"PYTHONPATH": str(ROOT)},
        )
        return subprocess.run(
            [*command, *arguments], cwd=tmp_path, env=environment, capture_output=True, text=True
        )

    return run


def test_it_prints_a_summary_and_writes_a_result_that_verifies(hourahead, tmp_path):
    done = hourahead("solve", "case.json", "--states", "--out", "result.json")
    assert done.stdout.startswith("optimal: cost 2,000.00 $")
    assert NAME in done.stdout
    assert "building" in done.stderr
    assert read_result(tmp_path / "result.json").periods[0].buses["A"].lmp == 20
    assert hourahead("verify", "case.json", "result.json").returncode == 0
    assert "result.json: is a result, where a case" in hourahead("verify", "result.json", "case.json").stderr


def test_the_summary_says_when_its_served_demand_includes_a_violation(capsys):
    for mw, is_noted in ((50, False), (500, True)):
        resources = [generator("G", max_mw=100), load("D", mw, curtailable=False)]
        case = Case.parse(document(resources, [offer("G", 20)]))
        print_summary(case, solve(case))
        assert ("include the unserved_demand violations" in capsys.readouterr().out) == is_noted


def test_the_summary_lists_a_unit_that_stands_by(capsys):
    resources = [generator("G", max_mw=100), generator("T", max_mw=50, start_minutes=10), load("D", 80)]
    offers = [offer("G", 20), offer("T", 60, no_load=900, reserve_offline={"price": 2})]
    scenarios = [scenario("usual", 0.95), scenario("peak", 0.05, D=130)]
    case = Case.parse(document(resources, offers, periods=[scenarios]))
    print_summary(case, solve(case))
    assert re.search(r"T \(offline\)\W+1\.5\W+0\.0\W+30\.0\W+2\.00", capsys.readouterr().out)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.json"], "missing.json: cannot be read"),
        (["case.json", "--gap", "5"], "--gap: "),
        (["case.json", "--time-limit", "0"], "--time-limit: "),
        (["case.json", "--out", "nowhere/result.json"], "its folder does not exist"),
        (["case.json", "--out", "case.json"], "is the case itself"),
        (["case.json", "--ac-periods", "2"], "ac_periods needs the network 'ac'"),
    ],
)
def test_bad_input_exits_2_with_the_place_and_the_cause(hourahead, arguments, message):
    done = hourahead("solve", *arguments)
    assert done.returncode == 2
    assert message in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.slow
def test_ctrl_c_writes_the_best_plan_so_far(tmp_path):
    """No search closes a gap of 0 on 12 such units before the signal comes."""
    write_document(random_slow_fleet(1, units=12, periods=24, swing=3), tmp_path / "case.json")
    command = [sys.executable, "-P", "-m", "hourahead.app.cli", "solve", "case.json", "--gap", "0"]
    with subprocess.Popen(
        [*command, "--out", "result.json"],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        text=True,
    ) as process:
        next(line for line in process.stderr if "dive" in line)
        process.send_signal(signal.SIGINT)
        assert "Stopping with the best plan so far" in process.stderr.read()
    result = read_result(tmp_path / "result.json")
    assert (process.returncode, result.status, result.has_prices) == (0, "feasible", True)
    assert any("proven only to a gap" in warning for warning in result.warnings)


def test_reading_or_writing_is_named_once_it_takes_long(monkeypatch, capsys):
    lines, named = progress.ProgressLines(), threading.Event()
    with lines.during("reading"):
        pass
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(progress, "_LONGEST_S", 0.0)
    monkeypatch.setattr(lines, "_print", lambda line: line.strip() == "writing" and named.set())
    with lines.during("writing"):
        assert named.wait(60)


def test_work_that_follows_a_pause_is_named_before_it_begins(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_BEFORE_S", 0.0)
    with progress.ProgressLines().during("writing"):
        assert capsys.readouterr().err.strip() == "writing"
