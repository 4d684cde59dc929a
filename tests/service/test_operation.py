"""Logs, metrics and retention."""

import json
import sys
from datetime import datetime, timedelta

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from hourahead.app.api import examples
from hourahead.app.retention import prune
from hourahead.solver.schema import Result
from tests.service.deployment import deployment
from tests.service.rig import at, on_both, pointers
from tests.support import ROOT


@pytest.mark.slow
def test_the_log_is_json_that_leads_from_a_request_to_its_job(tmp_path):
    with deployment(tmp_path, "embedded") as servers:
        api = servers.serve()
        answer = api.send("POST", "/v1/studies", examples.CASE, {"X-Request-ID": "mine-1"})
        job_id = answer.json()["id"]
        servers.wait_for(lambda: api.get(f"/v1/jobs/{job_id}")["status"] == "succeeded")
        api.send("GET", f"/v1/jobs/{api.key}%0Aforged?key={api.key}")
        assert "of 1 jobs" in servers.run("prune", "--older-than-days", "0", "--dry-run").stdout
        assert "of 0 jobs" in servers.run("prune", "--older-than-days", "1").stdout
        api.get(f"/v1/jobs/{job_id}/result")
        servers.stop()
        assert api.key[-16:] not in servers.logs()
        lines = [json.loads(line) for line in servers.logs().splitlines()]
    submitted, answered = (line for line in lines if line.get("request_id") == "mine-1")
    assert (answer.headers["x-request-id"], submitted["job_id"]) == ("mine-1", job_id)
    assert (answered["status"], answered["key_id"]) == (202, api.key.split("_")[1])
    said = [line["message"].split()[-1] for line in lines if line.get("job_id") == job_id]
    assert said == ["submitted", "started", "succeeded"]


@on_both
def test_metrics_show_a_clearing_run_late_and_the_fallback(rig):
    def metrics():
        families = text_string_to_metric_families(rig.operator.send("GET", "/metrics").text)
        samples = (sample for family in families for sample in family.samples)
        return {
            sample.name.removeprefix("hourahead_"): sample.value
            for sample in samples
            if sample.labels.get("stage") == "hour_ahead" and sample.labels.get("status") != "running"
        }

    rig.open_market(scheduled=True)
    rig.tick(at(0, -30))
    for minutes in (30, 40):
        rig.tick(at(0, minutes), working=False)
    late = metrics()
    assert (late["jobs"], late["queue_age_seconds"], late["deadline_seconds"]) == (1, 600, 900)
    assert late["solve_seconds"] > 0 and late["gap"] <= 0.005
    assert (late["published_ahead_seconds"], late["fallbacks_total"]) == (1200, 0)
    rig.tick(at(0, 55), working=False)
    after = metrics()
    assert (after["jobs"], after["fallbacks_total"], after["failed_jobs_total"]) == (0, 1, 1)


@pytest.mark.slow
def test_rows_beyond_a_gap_do_not_count_as_published_ahead(rig):
    def ahead(moment):
        rig.now = datetime.fromisoformat(moment)
        name = 'hourahead_published_ahead_seconds{market="m",stage="hour_ahead"} '
        return float(rig.operator.send("GET", "/metrics").text.partition(name)[2].split()[0])

    rig.open_market()
    for hour in (0, 1, 3):
        rig.clear(hour)
    assert [ahead(at(0, minutes)) for minutes in (-10, 30, 130, 190)] == [0, 5400, -600, 3000]


def test_behind_a_proxy_no_redirect_names_a_scheme(rig):
    for path, target in (("/console", "/console/"), ("/v1/markets/?limit=1", "/v1/markets?limit=1")):
        assert rig.http.get(path, headers={"Host": "market.example"}).headers["location"] == target


def test_compose_passes_its_settings_on_and_rotates_every_log():
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"].values()
    assert all({"max-size", "max-file"} <= service["logging"]["options"].keys() for service in services)
    assert {service["env_file"][0]["path"] for service in services if "build" in service} == {".env"}


def test_the_image_installs_the_ac_extra_from_files_that_reach_it():
    recipe, let_in = (ROOT / "Dockerfile").read_text(), (ROOT / ".dockerignore").read_text().split()
    assert '".[ac]"' in recipe
    copied = [line.split()[1:-1] for line in recipe.splitlines() if line.startswith("COPY")]
    assert all(f"!{name}" in let_in for names in copied for name in names)


@on_both
def test_pruning_keeps_every_row_and_the_market_running(rig, database):
    rig.open_market()
    api = rig.operator
    old, dispatch, last = rig.clear(), rig.dispatch(), rig.clear(1)
    waiting = api.post("/v1/studies", examples.CASE, 202)
    paths = ("contracts", "prices", "dispatch", "settlements", "schedule", "offers", "jobs")
    before = [api.rows(path) for path in paths]
    later = rig.now + timedelta(days=90)
    assert prune(database, rig.now, later) == 0
    assert prune(database, later, later) == 2
    assert [api.rows(path) for path in paths] == before
    for job, status in ((old, 404), (dispatch, 404), (last, 200), (waiting, 200)):
        api.get(f"/v1/jobs/{job['id']}/case", status)
    rig.clear(0, reason="its plan is gone, but its state is not")
    rig.clear(2)


def test_ac_is_refused_where_its_solver_is_missing(rig, monkeypatch):
    monkeypatch.setitem(sys.modules, "pounce", None)
    problem = rig.operator.put(examples.MARKET | {"network": "ac"}, 422)
    assert pointers(problem) == ["/network"] and "hourahead[ac]" in problem["detail"]
    assert pointers(rig.operator.post("/v1/studies?network=ac", examples.CASE, 422)) == ["/query/network"]


def test_a_market_on_ac_publishes_the_loss_in_its_prices(rig):
    pytest.importorskip("pounce")
    network = examples.MARKET["system"]["network"]
    lossy = network | {"branches": [network["branches"][0] | {"r_pu": 0.02, "rating_mw": 400}]}
    rig.open_market(system=examples.MARKET["system"] | {"network": lossy}, network="ac", ac_periods=1)
    rig.clear()
    rig.dispatch()
    for stage, path, mw in (("hour_ahead", "contracts", "expected_mw"), ("real_time", "dispatch", "mw")):
        north, south = rig.operator.rows("prices", stage=stage)
        assert south["loss"] - north["loss"] > 0.5
        assert sum(row[mw] for row in rig.operator.rows(path)) > 1


def test_a_market_that_went_back_to_dc_clears_with_its_ac_periods_still_set(rig):
    rig.open_market(network="dc", ac_periods=2)
    assert rig.clear()["options"]["ac_periods"] is None


def test_a_plan_with_unsolved_ac_states_is_never_published(rig, solver, monkeypatch):
    state = {"start": at(), "scenario": "only", "contingency": "lose-coal", "mismatch_mw": None}
    solve = solver.solve

    def spoiled(case, options):
        for event in solve(case, options):
            yield (
                Result.parse(event.to_data() | {"unsolved": [state]}) if isinstance(event, Result) else event
            )

    monkeypatch.setattr(solver, "solve", spoiled)
    rig.open_market()
    rig.operator.post("clearings", {"start": at()}, 202)
    rig.work()
    assert "contingency 'lose-coal'" in rig.operator.rows("jobs", status="failed")[0]["error"]
    assert rig.operator.rows("contracts") == []
