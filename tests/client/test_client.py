"""The client against a real service, and through a gateway that fails."""

import doctest
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

import hourahead
from hourahead.app.api import examples
from hourahead.client import ApiError, Client, JobError
from tests.service.rig import client_of
from tests.support import ROOT


@pytest.fixture
def client(service):
    with Client(*service) as client:
        yield client


def opened(client, name):
    market, case = client.market(name), hourahead.Case.parse(examples.CASE)
    market.put(case.system, scheduled=False, horizon_periods=2)
    market.post("offers", {"offers": case.offers})
    market.post("forecasts", case.forecast)
    return market


@contextmanager
def gateway(address, faults):
    """Passes each POST on to the service, and then spoils the answer while `faults` lasts."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            with client_of(address) as http:
                answer = http.post(self.path, content=body, headers=dict(self.headers))
            fault = faults.pop(0) if faults else None
            if fault != "hang up":
                self.send_response(fault or answer.status_code)
                self.end_headers()
                self.wfile.write(b"<h1>Bad gateway</h1>" if fault else answer.content)

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def test_the_manuals_example_runs(service):
    text = (ROOT / "docs" / "client.md").read_text(encoding="utf-8")
    example = doctest.DocTestParser().get_doctest(
        text, dict(zip(("url", "key"), service, strict=True)), "client", None, 0
    )
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted
    assert not failed


def test_rows_come_page_after_page(client, monkeypatch):
    market, seen = opened(client, "paged"), []
    job = client.wait(market.clear(datetime(2026, 1, 5, 14, tzinfo=UTC)), seen.append)
    assert seen[-1] == job
    assert client.result(job)["expected_cost"] == job.summary["expected_cost"]
    whole = list(market.rows("schedule"))
    assert len(whole) == 8
    assert list(market.rows("schedule", limit=3)) == whole
    frame = market.rows(
        "schedule", limit=3, start=datetime.fromisoformat("2026-01-05T16:00+01:00")
    ).to_pandas()
    assert frame["expected_mw"].tolist() == [row["expected_mw"] for row in whole[4:]]
    assert set(frame["interval_start"]) == {datetime(2026, 1, 5, 15, tzinfo=UTC)}
    assert market.rows("dispatch").to_pandas().empty
    assert "paged" in [row["id"] for row in client.markets()]
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        market.rows("prices").to_pandas()


def test_a_write_whose_answer_is_lost_acts_once(service, client):
    market, faults = opened(client, "retried"), ["hang up", 502]
    offers = {"offers": [{"resource": "gas", "energy": [{"mw": np.int64(200), "price": np.float32(50)}]}]}
    with gateway(service[0], faults) as address, Client(address, service[1], retries=2) as through:
        assert through.market("retried").post("offers", offers)["accepted"] == 1
        assert (faults, len(list(market.rows("offers")))) == ([], 4)
        faults += [503] * 3
        with pytest.raises(ApiError, match="503: Service Unavailable"):
            through.market("retried").post("offers", offers, idempotency_key="monday")
    market.post("offers", offers, idempotency_key="monday")
    assert len(list(market.rows("offers"))) == 5


def test_waiting_ends_with_a_timeout_or_a_cancelled_job(client):
    job = client.study(hourahead.read_case(ROOT / "app" / "demo" / "ieee118.case.json"), gap=0)
    with pytest.raises(TimeoutError, match=job.id):
        client.wait(job, timeout_s=0)
    client.cancel(job)
    with pytest.raises(JobError, match="cancelled") as ended:
        client.wait(job.id)
    assert ended.value.job.status == "cancelled"


def test_refusals_and_a_missing_service_say_why(service):
    with Client(service[0], "ha_wrong") as stranger, pytest.raises(ApiError, match="401: the key is unknown"):
        stranger.market("any").get()
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        lonely = Client(f"http://127.0.0.1:{unused.getsockname()[1]}", service[1], retries=0)
        with lonely, pytest.raises(ApiError, match="out of reach") as refused:
            lonely.job("any")
    assert refused.value.status is None
    for url, key in (("localhost:8000", "ha_key"), (service[0], "ha\nkey")):
        with pytest.raises(ValueError, match="is not"):
            Client(url, key)


def test_the_client_loads_without_the_solver_and_the_other_names_still_load():
    script = (
        "import sys, hourahead.client; print([n for n in ('pyomo', 'scipy', 'fastapi') if n in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"
    assert [getattr(hourahead, name).__name__ for name in hourahead.__all__] == hourahead.__all__
    assert not hasattr(hourahead, "nothing")


def test_orders_are_posted_and_listed(client):
    market = opened(client, "ordered")
    assert market.post("orders", examples.UNIT_ORDER)["effective_from"] == examples.UNIT_ORDER["start"]
    frame = market.rows("orders").to_pandas()
    assert (frame["source"].tolist(), frame["issued_at"].isna().all()) == (["operator"], True)
    assert (market.withdraw_order("voltage")["end"], list(market.rows("orders"))) == (None, [])


def test_slips_are_undone(client):
    market, later = opened(client, "slips"), "2026-01-05T15:00:00Z"
    assert market.patch(gap=0.01)["changes"] == [{"path": "/gap", "before": 0.005, "after": 0.01}]
    assert market.gates(later)["count"] == 2
    market.clear(later)
    assert market.withdraw_clearings(later, "mistyped")["first_open_period"] is None
    market.withdraw_offers("wind")
    assert [own["resource"] for own in market.rows("offers")] == ["coal", "gas"]
    market.post("telemetry", examples.TELEMETRY)
    assert set(market.rows("telemetry").to_pandas()["at"]) == {datetime(2026, 1, 5, 14, tzinfo=UTC)}
    market.archive()
    assert [own["id"] for own in client.markets(archived=True)] == ["slips"]
    assert market.restore()["archived_at"] is None
    assert len(list(client.audit(market_id="slips", action="patch_market"))) == 1
    key = client.create_key("reader")
    with pytest.raises(ValueError, match="the key's id"):
        client.revoke_key(key["key"])
    assert client.revoke_key(key["id"]) in list(client.list_keys())
