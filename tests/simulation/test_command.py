import json
import os
import signal
import subprocess
import sys
from datetime import UTC, datetime

import psutil
import pytest
from pytest import approx
from typer.testing import CliRunner

from hourahead.app.cli import cli
from hourahead.solver.errors import InputError
from hourahead.solver.formats.documents import write_document
from hourahead.solver.simulation.comparison import POLICIES, Comparison
from tests.simulation.worlds import compare, windy_case, windy_series, windy_world
from tests.support import ROOT, outside_file

QUICK = ["--horizon", "3", "--dispatch-minutes", "30", "--gap", "1e-4", "--scenarios", "2"]


@pytest.fixture
def case(tmp_path):
    write_document(windy_case(), tmp_path / "case.json")
    return tmp_path / "case.json"


def simulate(source, out, *options):
    arguments = ["simulate", source, "--out", out, "--jobs", 1, *options]
    result = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return Comparison.parse(json.loads(out.read_bytes())), result.stdout


def write_series(path, series, separator=",", mark="."):
    rows = [["time", *series.names]]
    for n, mw in enumerate(series.mw.tolist()):
        rows.append([(series.start + n * series.step).isoformat(), *(str(x).replace(".", mark) for x in mw)])
    path.write_text("\n".join(map(separator.join, rows)), encoding="utf-8-sig")
    return path


def test_a_case_with_a_forecast_and_what_came_true_gives_the_comparison(tmp_path, case):
    point, actual = windy_series()
    files = ["--forecast", write_series(tmp_path / "f.csv", point)]
    files += ["--actual", write_series(tmp_path / "a.csv", actual, ";", ",")]
    comparison, printed = simulate(case, tmp_path / "out.json", *QUICK, *files)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.csv", "case.json", "f.csv", "out.json"]
    assert comparison.totals == compare(tmp_path, windy_world()).totals
    assert all(f"{comparison.totals[policy].cost:,.0f}" in printed for policy in POLICIES)


def test_a_requirement_is_bought_by_the_deterministic_policy(tmp_path, case):
    options = ["--policy", "deterministic", "--reserve", "25:7", "--hours", 2]
    totals = simulate(case, tmp_path / "out.json", *QUICK, *options)[0].totals["deterministic"]
    assert totals.reserve_mwh == approx(64)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--day", "5/1/2026"], "--day: '5/1/2026' is not a date"),
        (["--day", "2026-01-06"], "the forecast: runs from .* does not cover"),
        (["--policy", "best"], "--policy: 'best' is not one of rolling, daily"),
        (["--reserve", "lots"], "--reserve: 'lots' is not MW"),
        (["--reserve", "north=5"], "--reserve: unknown zone 'north'"),
        (["--horizon", "0"], "--horizon: must be greater than or equal to 1"),
        (["--tail-probability", "0.9"], "--tail-probability: must be less than"),
        (["--coverage", "0.05"], "--coverage: must be at least 0.75"),
        (["--coverage", "0.9", "--tail-probability", "0.1"], "--coverage: sets the tails"),
        (["--warm-up-hours", "3"], "a warm-up of 3 hours leaves nothing"),
        (["--failures"], "--failures: does not apply"),
        (["--timezone", "Mars/Base"], "unknown time zone"),
        (["--contingencies", "all"], "--contingencies: does not apply"),
        (["--actual", "absent.csv"], "absent.csv: cannot be read"),
    ],
)
def test_bad_options_are_refused_by_name_and_nothing_is_written(tmp_path, case, options, cause):
    with pytest.raises(InputError, match=cause):
        simulate(case, tmp_path / "out.json", *options)
    assert list(tmp_path.iterdir()) == [case]


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.slow
def test_the_workers_end_with_the_command_and_it_goes_on_afterwards(tmp_path, ending):
    """From a folder that has an app of its own."""
    (tmp_path / "app").mkdir()
    (tmp_path / "app" / "__init__.py").write_text("raise SystemExit('the wrong app')")
    write_document(windy_case(hours=6), tmp_path / "case.json")
    options = [*QUICK, "--policy", "rolling", "--policy", "daily"]
    command = [
        sys.executable,
        "-P",
        "-m",
        "hourahead.app.cli",
        "simulate",
        "case.json",
        "--out",
        "out.json",
        *options,
    ]
    how = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(ROOT)}, "text": True}
    with subprocess.Popen([*command, "--jobs", "2"], stderr=subprocess.PIPE, **how) as process:
        assert process.stderr.readline() == "1 of 12 periods\n"
        workers = psutil.Process(process.pid).children()
        process.send_signal(ending)
        said = process.stderr.read()  # returns once no worker holds the pipe open
    assert len(workers) >= 2
    assert ("Interrupted" in said, "Traceback" in said) == (ending == signal.SIGINT, False)
    assert not (tmp_path / "out.json").exists()
    again = subprocess.run([*command, "--jobs", "1"], capture_output=True, check=True, **how)
    assert again.stderr.startswith("Going on after")
    assert "realised cost" in again.stdout


@pytest.mark.slow
def test_an_hour_of_rts_gmlc_runs_on_its_real_wind(tmp_path):
    options = ["--day", "2020-07-15", "--hours", 1, "--horizon", 1, "--dispatch-minutes", 30]
    comparison, _ = simulate(
        outside_file("data/rts-gmlc"), tmp_path / "out.json", *options, "--policy", "deterministic"
    )
    (run,) = comparison.runs
    assert run.failures and not run.warm_up_hours
    assert run.start == datetime(2020, 7, 15, 7, tzinfo=UTC)
    assert {requirement.zone for requirement in run.requirements} == {None, "1", "2", "3"}
    assert run.totals.reserve_mwh >= 307.93 + 175 - 1e-3
    assert len({round(i.wind_mw + i.spilled_wind_mw) for i in run.periods[0].intervals}) == 2
