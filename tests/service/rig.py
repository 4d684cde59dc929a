"""The whole service in one thread. Time passes, and jobs run, only when the test says so."""

import csv
import io
import threading
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta

import httpx
import pytest

from hourahead.app.api import examples
from hourahead.app.api.server import serving_in_background
from hourahead.app.jobs.runner import Runner
from hourahead.app.jobs.scheduler import tick
from hourahead.app.keys import create_key
from hourahead.app.limits import Limits
from hourahead.app.service import Service

START = datetime(2026, 1, 5, 14, tzinfo=UTC)

on_both = pytest.mark.parametrize("database", ["sqlite", "postgresql"], indirect=True)


def at(hours=0, minutes=0):
    return iso(START + timedelta(hours=hours, minutes=minutes))


def iso(moment):
    return moment.isoformat().replace("+00:00", "Z")


def offer(resource, price, **fields):
    return {"resource": resource, "energy": [{"mw": 200, "price": price}], **fields}


def flat_forecast(hours, start=0, **mw):
    return {"start": at(start), "periods": [{"scenarios": [{"id": "only", "mw": mw}]}] * hours}


def pointers(problem):
    return [error["pointer"] for error in problem["errors"]]


def client_of(address):
    return httpx.Client(base_url=address, trust_env=False, timeout=60)


class Api:
    """One key's calls. A path without a leading slash lies below the market."""

    def __init__(self, http, key, market="m"):
        self.http, self.key, self.market = http, key, market

    def send(self, method, path, body=None, headers=(), **options):
        path = path if path.startswith("/") else f"/v1/markets/{self.market}/{path}".rstrip("/")
        headers = dict(headers) | ({"Authorization": f"Bearer {self.key}"} if self.key else {})
        return self.http.request(method, path, json=body, headers=headers, **options)

    def expect(self, status, method, path, body=None, **options):
        response = self.send(method, path, body, **options)
        assert response.status_code == status, response.text
        return response.json()

    def get(self, path, status=200, /, **params):
        return self.expect(status, "GET", path, params=params)

    def post(self, path, body=None, status=201, **options):
        return self.expect(status, "POST", path, body, **options)

    def put(self, body, status=201):
        return self.expect(status, "PUT", "", body)

    def offer(self, *offers, status=201):
        return self.post("offers", {"offers": offers}, status)

    def rows(self, path, **params):
        page = self.get(path, **params)
        rows = page["items"]
        while page["next"] is not None:
            page = self.get(path, **params, cursor=page["next"])
            rows += page["items"]
        return rows

    def csv(self, path, **params):
        response = self.send("GET", path, params=params | {"format": "csv"})
        assert (response.status_code, response.headers["content-type"]) == (200, "text/csv; charset=utf-8")
        return list(csv.DictReader(io.StringIO(response.text)))


class Rig:
    def __init__(self, database, solver, **limits):
        self.now = START - timedelta(hours=1)
        self.messages = []
        self.service = Service(database, self, lambda: self.now, Limits(**limits))
        self.stopping = threading.Event()
        self.runner = Runner(self.service, solver, self.stopping)
        self._open = ExitStack()
        self.http = self._open.enter_context(
            client_of(self._open.enter_context(serving_in_background(self.service)))
        )
        self.operator = self.api("operator")

    def close(self):
        self._open.close()

    def send(self, job_id, stage):
        self.messages.append(job_id)

    def is_up(self):
        return True

    def api(self, role, owner=None):
        with self.service.transaction() as session:
            return Api(self.http, create_key(session, role, owner, self.now))

    def open_market(self, hours=6, **settings):
        """The example's system. The tie is full, so the north's price is 20 and the south's 45."""
        self.operator.put(examples.MARKET | {"timezone": "UTC", "horizon_periods": 3} | settings)
        self.operator.post("offers", examples.OFFERS)
        if hours:
            self.operator.post("forecasts", flat_forecast(hours, wind=30, city=150))

    def work(self):
        while self.messages:
            self.runner.run(self.messages.pop(0))

    def run(self, path, start, **order):
        job = self.operator.post(path, {"start": start, **order}, 202)
        self.work()
        job = self.operator.get(f"/v1/jobs/{job['id']}")
        assert job["status"] == "succeeded", job["error"]
        return job

    def clear(self, hour=0, **order):
        return self.run("clearings", at(hour), **order)

    def dispatch(self, minutes=0, **order):
        return self.run("dispatches", at(0, minutes), **order)

    def tick(self, moment, working=True):
        self.now = datetime.fromisoformat(moment)
        tick(self.service)
        if working:
            self.work()
