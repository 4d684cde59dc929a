"""hourahead scenarios."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from hourahead.solver.formats import load_case
from hourahead.solver.formats.tables import read_forecast_csv
from hourahead.solver.scenarios.request import ScenarioRequest, make_scenarios
from tests.formats.commands import run

START = datetime(2026, 1, 5, tzinfo=UTC)
PAST = np.random.default_rng(0).integers(20, 80, (2, 200)).tolist()
CASE = {
    "system": {
        "network": {"buses": [{"id": "A"}]},
        "resources": [
            {"id": "wind", "kind": "generator", "bus": "A", "max_mw": 70},
            {"id": "city", "kind": "load", "bus": "A"},
        ],
    },
    "forecast": {
        "start": START.isoformat(),
        "periods": [{"scenarios": [{"id": "s", "mw": {"city": mw}}]} for mw in (5, 6)],
    },
}


def series(values, hours_before=0, minutes=60, site="wind"):
    first = START - timedelta(hours=hours_before)
    return f"time,{site}\n" + "".join(
        f"{first + timedelta(minutes=minutes * n)},{mw}\n" for n, mw in enumerate(values)
    )


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    contents = {
        "case.json": json.dumps(CASE),
        "point.csv": series([60, 65], site="Wind"),
        "past.csv": series(PAST[0], 200),
        "actual.csv": series([mw + swing for mw in PAST[1] for swing in (-4, 4)], 200, minutes=30),
        "paths.csv": "Member;Time;wind\n"
        + "".join(f"{n};05.01.2026 0{t}:00;{10 * n + t},5\n" for t in (0, 1) for n in (1, 2, 9)),
    }
    for name, text in contents.items():
        (tmp_path / name).write_text(text)


HISTORY = ("scenarios", "--forecast", "point.csv", "--past-forecast", "past.csv", "--actual", "actual.csv")
ENSEMBLE = ("scenarios", "--ensemble", "paths.csv", "--timezone", "UTC", "--out", "out.json")


def test_files_give_what_the_request_gives(tmp_path):
    run(
        *HISTORY,
        "--case",
        "case.json",
        "--tail-probability",
        0.05,
        "--out",
        "out.csv",
        "--out-case",
        "new.json",
    )
    system = load_case("case.json").case.system
    history = {
        "start": START - timedelta(hours=200),
        "forecast": {"wind": PAST[0]},
        "actual": {"wind": PAST[1]},
    }
    request = {
        "start": START,
        "forecast": {"wind": [60, 65]},
        "history": history,
        "options": {"tail_probability": 0.05},
    }
    expected = make_scenarios(ScenarioRequest.parse(request), system)
    assert read_forecast_csv((tmp_path / "out.csv").read_bytes(), system).content == expected
    assert load_case("new.json").case.forecast.periods[1].scenarios[-1].mw == {"wind": 70, "city": 6}


def test_an_ensemble(tmp_path):
    assert "without a capacity" in run(*ENSEMBLE)
    run(*ENSEMBLE, "--scenarios", 2, "--capacity", "wind=80")
    last = json.loads((tmp_path / "out.json").read_text())["periods"][1]["scenarios"]
    assert [(s["probability"], s["mw"]["wind"]) for s in last] == [({"s1": 1}, 16.5), ({"s2": 1}, 80)]


def test_errors_with_gaps_and_from_the_future(tmp_path):
    (tmp_path / "errors.csv").write_text(series(["NA", "", *PAST[0]], 190))
    said = run("scenarios", "--forecast", "point.csv", "--errors", "errors.csv", "--out", "out.json")
    assert "left out 2 of 202 periods" in said
    assert "Left out: the history from 2026-01-05T00:00:00+00:00" in said


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (HISTORY, "give --out"),
        ((*HISTORY[:5], "--out", "out.json"), "give --ensemble, or --forecast with"),
        ((*HISTORY, "--out", "past.csv"), "would be lost"),
        ((*ENSEMBLE, "--capacity", "wind"), "--capacity: 'wind' must be a site and its MW"),
        ((*ENSEMBLE, "--load", "wnd"), "--load: unknown site 'wnd'; did you mean 'wind'?"),
        ((*ENSEMBLE, "--tail-probability", 0.9), "--tail-probability: must be less"),
    ],
)
def test_wrong_options(tmp_path, arguments, message):
    assert message in run(*arguments, status=2)
    assert not (tmp_path / "out.json").exists()


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("point.csv", series([1, ""]), "point.csv: row 3, column 'wind': is empty"),
        ("point.csv", series([1, 2], site="sun"), "point.csv: row 1, column 'sun': unknown site 'sun'"),
        ("point.csv", series([1, 2, 3]), "the case has no single value for 'city' at 2026-01-05T02:00"),
        ("past.csv", series(PAST[0], 400, minutes=120), "past.csv: its periods of 2:00:00 do not add up"),
        ("past.csv", series(PAST[0], 9000), "share no period"),
    ],
)
def test_wrong_files(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    assert message in run(*HISTORY, "--case", "case.json", "--out-case", "new.json", status=2)


def test_paths_of_different_lengths(tmp_path):
    with (tmp_path / "paths.csv").open("a") as file:
        file.write("9;05.01.2026 02:00;1\n")
    assert "path '9' has other times than path '1'" in run(*ENSEMBLE, status=2)
