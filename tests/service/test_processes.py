"""The commands, as real processes."""

import json
import os
import re
import shutil
import subprocess
from contextlib import closing, suppress
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path

import psutil
import pytest
import yaml

from hourahead.app.api import examples
from tests.service.deployment import COMMAND, Deployment, deployment
from tests.service.rig import Api, iso, offer
from tests.service.servers import postgres_database
from tests.support import ROOT, outside_file, unavailable

pytestmark = pytest.mark.slow


def compose_commands():
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    return {name: service["command"][1:] for name, service in services.items() if "build" in service}


@pytest.mark.parametrize("kind", ["embedded", "celery"])
def test_a_market_with_very_short_periods_runs_by_itself_and_answers_a_trip(tmp_path, kind):
    with deployment(tmp_path, kind) as servers:
        if kind == "celery":
            commands = compose_commands()
            assert (commands.pop("migrate"), commands.pop("api")[0]) == (["migrate"], "serve")
            for arguments in [*commands.values(), commands["scheduler"]]:
                servers.start(*arguments)
        api = servers.serve()
        turbine = {"id": "turbine", "kind": "generator", "bus": "south", "min_mw": 10, "max_mw": 100}
        turbine |= {"start_minutes": 0.05, "notice_h": 1}  # so that no clearing can start it
        system = examples.MARKET["system"]
        system = system | {"resources": [*system["resources"], turbine]}
        times = {"period_minutes": 0.1, "dispatch_minutes": 0.05, "gate_minutes": 0.1}
        api.put(examples.MARKET | {"system": system, "scheduled": True, **times})
        periods = [{"scenarios": [{"id": "only", "mw": {"wind": 30}}]}] * 100
        start = iso(datetime.now(UTC).replace(second=0, microsecond=0))
        api.post("forecasts", {"start": start, "period_minutes": 0.1, "periods": periods})
        api.post("telemetry", {"at": start, "state": {"turbine": {"on": False}}})
        api.offer(*examples.OFFERS["offers"], offer("turbine", 90, startup=1))

        def has_run():
            cleared = [row for row in api.rows("contracts", resource="gas") if not row["fallback"]]
            return len(cleared) >= 3 and len(api.rows("dispatch", resource="gas")) >= 3

        servers.wait_for(has_run)
        for path in ("contracts", "dispatch"):
            assert {row["version"] for row in api.rows(path, version="all")} == {1}
        jobs = [(job["stage"], job["start"]) for job in api.rows("jobs")]
        assert len(jobs) == len(set(jobs))
        assert [row["mw"] for row in api.rows("dispatch")[:5]] == pytest.approx([-150, 90, 30, 0, 30])

        api.post("outages", {"id": "trip", "resources": ["gas"], "start": iso(datetime.now(UTC))})
        first = servers.wait_for(
            lambda: [row for row in api.rows("dispatch", resource="turbine") if row["on"]]
        )[0]
        order = api.rows("orders")[0]
        assert (order["source"], order["resource"]) == ("dispatch", "turbine")
        assert order["issued_at"] < order["start"] <= first["interval_start"]
        served = api.rows("dispatch", start=first["interval_start"], end=first["interval_end"])
        assert [row["mw"] for row in served] == pytest.approx([-150, 90, 0, 30, 30])
        assert sum(Decimal(line["amount"]) for line in api.rows("settlements", limit=10_000)) == 0
        servers.stop()
        assert api.key not in servers.logs()


@pytest.mark.timeout(1200)
def test_a_day_of_rts_gmlc_clears_on_celery_and_replays(tmp_path):
    case = json.loads(outside_file("cases/large/rts-gmlc-2020-07-15.case.json").read_text())
    start = case["forecast"]["start"]
    with deployment(tmp_path, "celery") as servers:
        servers.start("worker")
        api = servers.serve()
        api.put({"system": case["system"], "scheduled": False, "gap": 0.005, "time_limit_s": 300})
        api.post("offers", {"offers": case["offers"]})
        api.post("forecasts", case["forecast"])
        api.post("telemetry", {"at": start, "state": case["state"]})
        path = f"/v1/jobs/{api.post('clearings', {'start': start}, 202)['id']}"
        memory, phases = [0], set()

        def has_ended():
            # Pages that processes share count once in the sum of their proportional sizes.
            with suppress(psutil.Error):
                sizes = [process.memory_full_info() for process in servers.family()]
                memory.append(sum(getattr(size, "pss", size.rss) for size in sizes))
            job = api.get(path)
            phases.add(job["progress"] and job["progress"]["phase"])
            return job if job["finished_at"] else None

        job = servers.wait_for(has_ended, 600)
        assert job["status"] == "succeeded", job["error"]
        summary = job["summary"]
        print(f"{summary}; all processes together held at most {max(memory) / 1e6:.0f} MB")
        assert summary["status"] == "optimal" and summary["gap"] <= 0.005
        assert 0 < max(memory) < 2e9
        assert phases - {None}

        contracts, prices = api.rows("contracts"), api.rows("prices")
        assert (len(contracts), len(prices)) == (len(case["system"]["resources"]), 73)
        assert sum(row["expected_mw"] for row in contracts) == pytest.approx(0, abs=0.01)
        assert [float(row["expected_mw"]) for row in api.csv("contracts")] == [
            r["expected_mw"] for r in contracts
        ]
        assert [float(row["lmp"]) for row in api.csv("prices")] == [row["lmp"] for row in prices]

        (tmp_path / "case.json").write_bytes(api.send("GET", f"{path}/case").content)
        servers.stop()
        servers.run("solve", "case.json", "--time-limit", "300", "--out", "result.json")
        replay = json.loads((tmp_path / "result.json").read_text())
        assert replay["expected_cost"] == pytest.approx(summary["expected_cost"], rel=1e-6)


def test_the_demo_clears_dispatches_and_pays_without_touching_a_real_database(tmp_path):
    with closing(Deployment(tmp_path, {"HOURAHEAD_DATABASE_URL": "sqlite:///real.db"})) as servers:
        shown = servers.run("demo", "--hours", "1").stdout
    for words in ("118 buses", "Hour-ahead prices", "Forced outage", "12 dispatches", "Who was paid what"):
        assert words in shown
    assert re.search(r"all +0\.00", shown)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["app.py", "migrations", "solver.py"]


def test_the_manuals_first_clearing_prints_what_it_shows(tmp_path):
    if not (shutil.which("bash") and shutil.which("curl")):
        unavailable("it needs bash and curl")
    script, shown = re.findall(r"```\w+\n(.*?)```", (ROOT / "docs" / "api.md").read_text(), re.DOTALL)[:2]
    with deployment(tmp_path, "embedded") as servers:
        script = script.replace(":8000", f":{servers.serve().http.base_url.port}")
        path = os.pathsep.join([str(Path(COMMAND).parent), os.environ["PATH"]])
        environment = servers.environment | {"PATH": path, "no_proxy": "127.0.0.1"}
        printed = subprocess.check_output(
            ["bash", "-ec", script], cwd=tmp_path, env=environment, text=True, timeout=120
        )
    assert shown in printed


def test_keys_are_created_listed_and_revoked(tmp_path):
    with deployment(tmp_path, "embedded") as servers:
        assert "--owner" in servers.run("keys", "create", "--role", "participant", code=2).stderr
        key = servers.run("keys", "create", "--role", "participant", "--owner", "north co").stdout.strip()
        api = Api(servers.serve().http, key)
        api.get("/v1/markets")
        listed = servers.run("keys", "list").stdout
        assert key not in listed
        servers.run(
            "keys", "revoke", next(line.split()[0] for line in listed.splitlines() if "north co" in line)
        )
        api.get("/v1/markets", 401)
        assert "cannot listen" in servers.run("serve", "--port", str(api.http.base_url.port), code=2).stderr
        servers.stop()
    assert not any(key.encode() in path.read_bytes() for path in (tmp_path / "hourahead-data").iterdir())


def test_a_process_that_cannot_start_says_why(tmp_path):
    with closing(Deployment(tmp_path)) as servers:
        assert "HOURAHEAD_BROKER_URL" in servers.run("worker", code=2).stderr
        servers.environment["HOURAHEAD_DATABASE_URL"] = "mysql://me:secret@127.0.0.1/market"
        refusal = servers.run("migrate", code=2).stderr
        assert "HOURAHEAD_DATABASE_URL" in refusal and "secret" not in refusal
        with postgres_database() as url:
            servers.environment |= {
                "HOURAHEAD_DATABASE_URL": url,
                "HOURAHEAD_BROKER_URL": "redis://127.0.0.1",
            }
            assert "hourahead migrate" in servers.run("keys", "list", code=1).stderr
