"""A deployment whose processes have names, so that each can be harmed and started again."""

import time
from contextlib import ExitStack, closing, contextmanager, suppress

import httpx
import psutil

from hourahead.app.api import examples
from tests.faults.backends import Postgres, Redis, free_port
from tests.service.deployment import Deployment
from tests.service.rig import Api, at, client_of

LEASE_S = "4"
# Enough states that a solve can be caught while it runs.
PERIODS = examples.FORECAST["periods"] * 24


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Cluster(Deployment):
    def __init__(self, folder, postgres=None, redis=None):
        settings = {"HOURAHEAD_LEASE_S": LEASE_S}
        self.postgres, self.redis, port = postgres, redis, free_port()
        self.commands = {"api": ["serve", "--port", str(port)]}
        if redis is not None:
            settings |= {"HOURAHEAD_DATABASE_URL": postgres.url, "HOURAHEAD_BROKER_URL": redis.url}
            self.commands |= {"scheduler": ["scheduler"], "worker": ["worker", "--queue", "hour_ahead"]}
        super().__init__(folder, settings)
        self.named, self.markets = {}, 0
        self.http = self.resources.enter_context(client_of(f"http://127.0.0.1:{port}"))
        self.run("migrate")
        self.key = self.run("keys", "create", "--role", "operator").stdout.strip()

    def heal(self):
        """Start whatever is not running."""
        for server in filter(None, (self.postgres, self.redis)):
            server.ensure()
        for name, arguments in self.commands.items():
            if name not in self.named:
                self.named[name] = self.start(*arguments)
        self.wait_for(self._is_ready)

    def _is_ready(self):
        with suppress(httpx.TransportError):
            return self.http.get("/readyz").is_success

    def end(self, name, kill=True):
        """Kill or terminate one process, see that none of its own outlives it, and give its exit code."""
        process = self.named.pop(name)
        self.processes.remove(process)
        family = process.children(recursive=True)
        process.kill() if kill else process.terminate()
        code = process.wait(60)
        self.wait_for(lambda: all(map(is_gone, family)), 60)
        return code

    def market(self, start=None, **settings):
        self.markets += 1
        api = Api(self.http, self.key, f"m{self.markets}")
        api.put(examples.MARKET | {"timezone": "UTC", "horizon_periods": len(PERIODS)} | settings)
        api.post("offers", examples.OFFERS)
        minutes = settings.get("period_minutes", 60)
        api.post("forecasts", {"start": start or at(), "period_minutes": minutes, "periods": PERIODS})
        return api

    def solves(self, name="worker"):
        """The processes that solve: the children of the solver's hosts."""
        return [child for host in self.named[name].children() for child in host.children()]

    def hold_solve(self, name="worker"):
        """Freeze the next solve as it begins, so that a fault is sure to meet it."""
        deadline = time.monotonic() + 120
        while not (solves := self.solves(name)):
            assert time.monotonic() < deadline, self.logs()[-5000:]
            time.sleep(0.005)
        solves[0].suspend()
        return solves[0]

    def wait_for_end(self, api, job):
        return self.wait_for(lambda: (seen := api.get(f"/v1/jobs/{job['id']}"))["finished_at"] and seen)


@contextmanager
def cluster_in(folder):
    with ExitStack() as stack:
        servers = [stack.enter_context(closing(kind())) for kind in (Postgres, Redis)]
        for server in servers:
            server.ensure()
        yield stack.enter_context(closing(Cluster(folder, *servers)))
