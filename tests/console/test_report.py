"""`hourahead report`, and its file in a browser that has no network."""

import csv
import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from hourahead import Case, Options, solve, write_document
from hourahead.app.api import examples
from hourahead.app.market.stored.plan import Plan
from hourahead.app.report import price_charts
from hourahead.app.report.figures import Timeline
from hourahead.app.report.layout import places
from hourahead.app.report.panels import Calendar
from tests.console.browsing import Visitor
from tests.formats.commands import run
from tests.simulation.worlds import windy_case
from tests.solver.ac_cases import with_ac_data
from tests.solver.reference import reference


def solved(folder, case, **options):
    result = solve(case, Options(**options))
    write_document(case, folder / "case.json")
    write_document(result, folder / "result.json")
    return result, (folder / "case.json", folder / "result.json")


@pytest.fixture
def offline(browser, tmp_path):
    visitor = Visitor(browser, tmp_path.as_uri(), offline=True)

    def report(*arguments):
        run("report", *arguments, "--out", tmp_path / "report.html")
        visitor.page.goto((tmp_path / "report.html").as_uri())
        visitor.settle()
        return visitor

    yield report
    visitor.context.close()
    assert visitor.faults == []


def test_a_report_shows_the_result_offline(offline, tmp_path):
    case = with_ac_data("three-bus-storage", periods=2).model_copy(update={"name": "</title><b>Three</b>"})
    result, files = solved(tmp_path, case, network="ac", ac_periods=1)
    visitor = offline(*files, "--timezone", "Asia/Tokyo")
    assert visitor.text("h1") == case.name
    assert visitor.page.locator(".chart").count() == visitor.page.locator(".js-plotly-plot").count() == 12
    (cells,) = visitor.traces("heat").values()
    for bus, prices in zip(cells["y"], cells["z"], strict=True):
        assert prices == approx([period.buses[bus].lmp for period in result.periods], abs=0.006)
    traces = visitor.traces("mismatch")
    assert traces.pop("solved below")["y"] == [0.1, 0.1]
    rounds = [mw for trace in traces.values() for mw in trace["y"]]
    assert rounds == [own.mismatch_mw or None for own in result.iterations]
    voltage = visitor.traces("voltages")["voltage"]
    assert dict(zip(voltage["x"], voltage["y"], strict=True)) == approx(
        result.periods[0].voltage_pu, abs=1e-4
    )
    with visitor.page.expect_download() as download:
        visitor.page.click("#losses-csv")
    with download.value.path().open(encoding="utf-8-sig") as saved:
        first, _ = csv.DictReader(saved)
    assert first["period"] == result.periods[0].start.astimezone(ZoneInfo("Asia/Tokyo")).isoformat()
    assert float(first["losses (MW)"]) == approx(result.periods[0].losses_mw)


def test_a_report_shows_a_simulation_with_or_without_its_case(offline, tmp_path):
    case, out = tmp_path / "case.json", tmp_path / "simulation.json"
    write_document(windy_case(), case)
    policies = ["--policy", "rolling", "--policy", "deterministic"]
    run(
        "simulate",
        case,
        "--out",
        out,
        "--jobs",
        1,
        "--hours",
        2,
        "--horizon",
        2,
        "--dispatch-minutes",
        30,
        *policies,
    )
    comparison = json.loads(out.read_text())
    visitor = offline(case, out)
    costs = visitor.traces("costs").values()
    assert np.sum([trace["x"] for trace in costs], axis=0) == approx(
        [t["cost"] for t in comparison["totals"].values()]
    )
    difference = comparison["differences"]["deterministic"]
    assert visitor.traces("differences")["a day"]["x"] == approx(difference["by_day"], abs=1e-3)
    intervals = [own for period in comparison["runs"][0]["periods"] for own in period["intervals"]]
    assert visitor.traces("prices-1-1")["real time"]["y"][:-1] == approx(
        [i["price"] for i in intervals], abs=1e-3
    )
    run("report", out, "--out", tmp_path / "alone.html")
    assert "Name the case too" in (tmp_path / "alone.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["shortage", "dc-link", "negative-price", "quarter-hour"])
def test_unusual_results_have_a_report(tmp_path, name):
    result, files = solved(tmp_path, reference(name)[0], gap=0.05)
    run("report", *files, "--out", tmp_path / "report.html")
    assert f"{abs(result.expected_cost):,.0f}" in (tmp_path / "report.html").read_text(encoding="utf-8")
    unpriced = [period.model_copy(update={"buses": {}, "constraints": ()}) for period in result.periods]
    write_document(result.model_copy(update={"periods": tuple(unpriced)}), files[1])
    run("report", *files, "--out", tmp_path / "report.html")
    assert "This period has no prices" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_wrong_inputs_are_named_and_nothing_is_written(tmp_path):
    _, (case, result) = solved(tmp_path, Case.parse(examples.CASE))
    write_document(reference("dc-link")[0], other := tmp_path / "other.json")
    for arguments, said in (
        ([result], "name the case and then its result"),
        ([case, case], "name the case and then its result"),
        ([other, result], "is not a result of this case"),
        ([case, tmp_path / "none.json"], "cannot be read"),
        ([case, result, "--timezone", "Europe/Olso"], "--timezone"),
        ([case, result, "--bus", "sout"], "did you mean 'south'"),
    ):
        assert said in run("report", *arguments, "--out", tmp_path / "report.html", status=2)
    assert "is one of the inputs" in run("report", case, result, "--out", result, status=2)
    assert not (tmp_path / "report.html").exists()


def test_a_thinned_heat_map_keeps_the_dearest_and_the_cheapest_bus(monkeypatch):
    monkeypatch.setattr(price_charts, "MOST_ROWS", 2)
    case = reference("three-bus-secure")[0]
    plan = Plan(case, solve(case, Options(gap=0.05)).to_data())
    lmp, buses = plan.prices["lmp"], list(plan.bus_index)
    time = Timeline(plan.starts[0], case.forecast.end, plan.length, Calendar(ZoneInfo("UTC")))
    heat = price_charts.heat_map(time, plan.starts, buses, lmp, time.end)
    drawn = np.sum(heat.figure["data"][0]["z"], axis=1)
    assert drawn == approx([lmp.sum(axis=0).max(), lmp.sum(axis=0).min()], abs=0.1)
    assert len(list(heat.table.rows)) == 3


def test_a_repeated_hour_is_drawn_twice():
    start, hour = datetime(2026, 10, 25, tzinfo=UTC), timedelta(hours=1)
    time = Timeline(start, start + 2 * hour, hour, Calendar(ZoneInfo("Europe/Berlin"), start.year))
    bars = time.bars("wind", [start, start + hour], [1, 2], "MW")
    assert (bars["x"], bars["customdata"]) == ([0.5, 1.5], ["25 Oct 02:00 CEST", "25 Oct 02:00 CET"])


@settings(max_examples=30)
@given(st.integers(1, 12), st.lists(st.tuples(st.integers(0, 11), st.integers(0, 11)), max_size=20))
def test_every_bus_gets_a_place_of_its_own(size, pairs):
    ends = np.array([(a % size, b % size) for a, b in pairs if (a - b) % size], dtype=int).reshape(-1, 2)
    xy = places(size, ends)
    assert np.isfinite(xy).all()
    assert len(np.unique(xy.round(4), axis=0)) == size
