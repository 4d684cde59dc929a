"""`hourahead verify`, on a result that was worked out on paper."""

import json
import subprocess
import sys

import pytest

from tests.solver.build import document, generator, hour, line, load, loss, offer
from tests.support import ROOT

CASE = document(
    [generator("G"), generator("P", "B"), load("D", 100, "B")],
    [offer("G", 10), offer("P", 30, reserve_up={"price": 2})],
    branches=[line("L", rating_mw=60)],
    contingencies=[loss("K", 0.1, branches=["L"])],
)


def resource(mw, up=0, down=0, **fields):
    prices = {f"{kind}_{way}_price": 0 for kind in ("reserve", "ramp") for way in ("up", "down")}
    bands = {"reserve_up_mw": up, "reserve_down_mw": down, "ramp_up_mw": 0, "ramp_down_mw": 0}
    return {"on": True, "contract_mw": mw, "expected_mw": mw, **bands, **prices, **fields}


def state(contingency, probability, sent):
    mw, lmp = {"G": sent, "P": 100 - sent, "D": -100}, {"A": 10, "B": 30}
    place = {"scenario": "only", "contingency": contingency, "probability": probability}
    return place | {"mw": mw, "lmp": lmp, "flow_mw": {"L": sent}}


@pytest.fixture
def result():
    period = {
        "start": hour(0),
        "resources": {
            "G": resource(60, down=60),
            "P": resource(40, contract_mw=100, down=60),
            "D": resource(-100, expected_unserved_mw=0),
        },
        "buses": {
            "A": {"lmp": 10, "energy": 30, "congestion": -20, "loss": 0},
            "B": {"lmp": 30, "energy": 30, "congestion": 0, "loss": 0},
        },
        "constraints": [],
        "states": [state(None, 0.9, 60), state("K", 0.1, 0)],
    }
    cost = 0.9 * (60 * 10 + 40 * 30) + 0.1 * 100 * 30
    totals = {"expected_cost": cost, "lower_bound": cost, "gap": 0, "costs": {"energy": cost}}
    notes = {"warnings": [], "violations": [], "timings": {}}
    return {"format": 1, "status": "optimal", **totals, **notes, "periods": [period]}


@pytest.fixture
def run(tmp_path):
    def verify(result):
        paths = tmp_path / "case.json", tmp_path / "result.json"
        for path, data in zip(paths, (CASE, result), strict=True):
            path.write_text(json.dumps(data))
        command = [sys.executable, "-m", "hourahead.app.cli", "verify", *paths]
        return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)

    return verify


def test_a_right_result_holds(run, result):
    done = run(result)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.startswith("The result holds")
    assert done.stdout.endswith("Periods checked: 1 DC.\n")


def test_a_failure_names_the_place_and_the_amount(run, result):
    result["periods"][0]["states"][1]["mw"]["P"] = 103
    done = run(result)
    assert done.returncode == 1
    place = "'B', 2026-01-05T00:00:00+00:00, scenario 'only', contingency 'K'"
    assert f"{place}: the island of this bus is out of balance by 3 MW" in done.stdout


def test_a_result_without_states_is_not_vouched_for(run, result):
    del result["periods"][0]["states"]
    done = run(result)
    assert done.returncode == 2
    assert "--states" in done.stderr


def test_a_result_without_states_can_still_fail(run, result):
    del result["periods"][0]["states"]
    done = run(result | {"expected_cost": 1900, "lower_bound": 1900})
    assert done.returncode == 1
    assert "expected_cost differs from the sum of costs by 20 $" in done.stdout


def test_a_case_in_place_of_the_result_is_bad_input(run):
    done = run(CASE)
    assert done.returncode == 2
    assert "result.json: is a case, where a result is needed" in done.stderr
    assert "Traceback" not in done.stderr
