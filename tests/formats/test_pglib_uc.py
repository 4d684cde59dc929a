"""PGLib-UC, on made-up files. Random ones are held to a checker that knows only that library's own model."""

import gzip
import json
import random
from itertools import accumulate

import pytest
from pytest import approx

from benchmarks.pglib_uc_checker import check_plan
from hourahead.solver.errors import InputError
from hourahead.solver.formats import load_case
from hourahead.solver.formats.pglib_uc import import_pglib_uc
from tests.formats.commands import run
from tests.solver.build import column, lmps
from tests.solver.checks import verified


def thermal(points, starts=((1, 0),), **fields):
    least, most = points[0][0], points[-1][0]
    limits = dict.fromkeys((f"ramp_{way}_limit" for way in ("up", "down", "startup", "shutdown")), most)
    return {
        "must_run": 0,
        "power_output_minimum": least,
        "power_output_maximum": most,
        **limits,
        "time_up_minimum": 1,
        "time_down_minimum": 1,
        "power_output_t0": least,
        "unit_on_t0": 1,
        "time_up_t0": 5,
        "time_down_t0": 0,
        "startup": [{"lag": lag, "cost": cost} for lag, cost in starts],
        "piecewise_production": [{"mw": mw, "cost": cost} for mw, cost in points],
    } | fields


def off_for(hours):
    return {"unit_on_t0": 0, "power_output_t0": 0, "time_up_t0": 0, "time_down_t0": hours}


def instance(demand, reserves=None, renewables=None, **units):
    series = {"time_periods": len(demand), "demand": demand, "reserves": reserves or [0] * len(demand)}
    return series | {"thermal_generators": units, "renewable_generators": renewables or {}}


def imported(data):
    return import_pglib_uc(json.dumps(data).encode(), "day.json")


def checked(data):
    result = verified(imported(data).case)
    assert check_plan(data, result.model_dump(mode="json")) == (approx(result.expected_cost), [])
    return result


def day():
    coal = thermal([(40, 500), (70, 1100), (100, 2000)], ramp_up_limit=30, power_output_t0=60)
    gas = thermal([(10, 600), (90, 4600)], ((1, 100), (3, 700)), ramp_startup_limit=25, **off_for(1))
    wind = {"power_output_minimum": [5, 0, 0], "power_output_maximum": [20, 10, 0]}
    return instance([70, 100, 120], [10, 10, 0], {"wind": wind}, coal=coal, gas=gas)


def test_a_day_worked_out_on_paper():
    """Gas starts an hour early, while it is hot. That also holds the second hour's reserve."""
    result = checked(day())
    assert (*column(result, "coal"), *column(result, "gas")) == approx((50, 80, 100, 0, 10, 20))
    assert result.expected_cost == approx((700 + 1400 + 2000) + (100 + 600 + 1100))
    assert lmps(result, "system")[2] == approx(50)


def test_a_second_start_early_in_the_day_is_as_cold_as_the_model_has_it():
    unit = thermal([(10, 100), (50, 500)], ((1, 10), (5, 300)), **off_for(9))
    assert checked(instance([20, 0, 20, 0, 20], G=unit)).costs.startup == approx(300 + 300 + 10)


def test_a_curve_that_is_not_convex_counts_as_its_hull():
    assert checked(instance([20], G=thermal([(10, 100), (20, 400), (30, 500)]))).expected_cost == approx(300)


def random_unit(draw):
    least, widths = draw.choice([0, 10, 30]), [draw.randint(5, 30) for _ in range(draw.choice([0, 1, 2, 3]))]
    prices = sorted(draw.randint(5, 60) for _ in widths)
    rises = (mw * price for mw, price in zip(widths, prices, strict=True))
    costs = accumulate(rises, initial=draw.randint(-100 * bool(least), 500))
    points, down = list(zip(accumulate(widths, initial=least), costs, strict=True)), draw.randint(1, 2)
    starts = [(down + 2 * n, 50 + 150 * n) for n in range(draw.randint(1, 3))]
    times = {
        "time_up_minimum": draw.randint(1, 3),
        "time_down_minimum": down,
        "time_up_t0": draw.randint(1, 3),
    }
    ramps = {"ramp_up_limit": draw.randint(5, 30), "ramp_down_limit": (fall := draw.randint(10, 40))}
    ramps |= {
        "ramp_startup_limit": least + draw.randint(0, 40),
        "ramp_shutdown_limit": least + draw.randint(0, fall),
    }
    return thermal(points, starts, **times | ramps | draw.choice([{}, off_for(draw.randint(1, 5))]))


@pytest.mark.parametrize("seed", range(12))
def test_the_checker_accepts_the_plans_of_random_files_at_their_cost(seed):
    draw = random.Random(seed)
    units = {f"G{n}": random_unit(draw) for n in range(3)}
    units["dear"] = thermal([(0, 0), (200, 20000)], must_run=1, ramp_up_limit=150)
    demand = [draw.choice([95, 100, 160]) for _ in range(7)]
    sun = {
        "power_output_minimum": [0] * 7,
        "power_output_maximum": [draw.choice([0, 40, 160]) for _ in demand],
    }
    assert (
        checked(instance(demand, [draw.randint(0, 30) for _ in demand], {"sun": sun}, **units)).status
        == "optimal"
    )


@pytest.mark.parametrize(
    ("name", "terms", "said"),
    [
        ("coal", {"ramp_up_limit": 25}, "ramp up: coal, hour 2"),
        ("coal", {"ramp_down_limit": 5}, "ramp down: coal, hour 1"),
        ("gas", {"ramp_startup_limit": 10}, "startup limit: gas, hour 2"),
        ("gas", {"time_down_minimum": 3}, "initial down time: gas, hour 2"),
        ("gas", {"must_run": 1}, "must run: gas, hour 1"),
    ],
)
def test_the_checker_refuses_a_plan_that_breaks_a_limit(name, terms, said):
    result = checked(data := day()).model_dump(mode="json")
    data["thermal_generators"][name] |= terms
    assert any(fault.startswith(said) for fault in check_plan(data, result)[1])


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"demand": [70, 100]}, "/demand: has 2 values, but the horizon has 3 periods"),
        ({"reserves": [0, "some", 0]}, "/reserves/1: must be a valid number"),
        ({"time_periods": 10**9}, "/time_periods: must be less than or equal to 10000"),
        ({"gas": {"ramp_up_limit": None}}, "/thermal_generators/gas/ramp_up_limit: is required"),
        (
            {"gas": {"power_output_maximum": 95}},
            "/gas/piecewise_production: ends at 90 MW, but power_output_max",
        ),
        (
            {"gas": {"startup": [{"lag": 1, "cost": 9}, {"lag": 2, "cost": 8}]}},
            "/gas/startup/1/cost: must not fall",
        ),
        (
            {"renewable_generators": {"gas": day()["renewable_generators"]["wind"]}},
            "/gas.*duplicate resource",
        ),
        (
            {
                "renewable_generators": {
                    "w": {"power_output_minimum": [0, 9, 0], "power_output_maximum": [5] * 3}
                }
            },
            "/w: its minimum 9 is above its maximum 5 in period 2",
        ),
    ],
)
def test_bad_input_gets_the_file_the_place_and_the_cause(change, said):
    data = day() | {key: value for key, value in change.items() if key != "gas"}
    data["thermal_generators"]["gas"] |= change.get("gas", {})
    with pytest.raises(InputError, match=rf"(?s)day\.json.*{said}"):
        imported(data)


def test_a_misspelt_key_is_named():
    data = day() | {"renewable_generator": {}}
    assert "'renewable_generator' (did you mean 'renewable_generators'?)" in " ".join(imported(data).notes)


def test_the_commands_take_a_file_by_its_content(tmp_path):
    (source := tmp_path / "day.dat").write_bytes(gzip.compress(json.dumps(day()).encode("utf-8-sig")))
    assert "no date" in run("import", "pglib-uc", source, "--out", tmp_path / "case.json")
    assert load_case(tmp_path / "case.json").case == load_case(source).case
    run("solve", source, "--out", tmp_path / "result.json")
    assert check_plan(day(), json.loads((tmp_path / "result.json").read_text())) == (approx(5900), [])
