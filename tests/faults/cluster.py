"""A deployment whose processes have names, so that each can be harmed and started again."""

import os
import time
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import httpx
import psutil
import psycopg

from hourahead.app.api import examples
from tests.faults.backends import Postgres, Redis, free_port
from tests.faults.proxy import Proxy
from tests.service.deployment import Deployment
from tests.service.rig import Api, at, client_of

LEASE_S = "4"
HOOKS = str(Path(__file__).with_name("hooks"))
PERIODS = examples.FORECAST["periods"] * 24


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Cluster(Deployment):
    def __init__(self, folder, postgres=None, redis=None):
        path = os.pathsep.join(filter(None, [HOOKS, os.environ.get("PYTHONPATH")]))
        super().__init__(
            folder, {"HOURAHEAD_LEASE_S": LEASE_S, "PYTHONPATH": path, "FAULTS_FOLDER": str(folder)}
        )
        self.postgres, self.redis, port = postgres, redis, free_port()
        self.commands = {"api": ["serve", "--port", str(port)]}
        if redis is not None:
            self.to_postgres, self.to_redis = (
                self.resources.enter_context(closing(Proxy(server))) for server in (postgres, redis)
            )
            self.environment["HOURAHEAD_DATABASE_URL"] = self.to_postgres.url
            self.environment["HOURAHEAD_BROKER_URL"] = self.to_redis.url
            self.commands |= {"scheduler": ["scheduler"], "worker": ["worker", "--queue", "hour_ahead"]}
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
        # Until its first line, a process would be ended by SIGTERM, or by a database that is down.
        self.wait_for(lambda: all(self.log_of[process].stat().st_size for process in self.processes))
        self.wait_for(self._is_ready)

    def come_to_rest(self):
        """Leave no job, solve or extra process for the next test to meet."""
        self.heal()
        for name in self.named.keys() - self.commands.keys():
            self.end(name)
        with psycopg.connect(self.postgres.url) as direct:
            direct.execute("UPDATE markets SET scheduled = false")
            direct.execute("UPDATE jobs SET status = 'cancelled' WHERE status IN ('queued', 'running')")
        self.wait_for(lambda: not self.solves())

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

    def market(self, start=None, offered_from=None, **settings):
        self.markets += 1
        api = Api(self.http, self.key, f"m{self.markets}")
        api.put(examples.MARKET | {"timezone": "UTC", "horizon_periods": len(PERIODS)} | settings)
        since = {"start": offered_from} if offered_from else {}
        api.offer(*(offer | since for offer in examples.OFFERS["offers"]))
        minutes = settings.get("period_minutes", 60)
        api.post("forecasts", {"start": start or at(), "period_minutes": minutes, "periods": PERIODS})
        return api

    def solves(self, name="worker"):
        """The processes that solve: the children of the solver's hosts."""
        found = []
        for host in self.named[name].children():
            with suppress(psutil.NoSuchProcess):
                found += host.children()
        return found

    def hold_solve(self, cause):
        """Have the next solve freeze itself as it begins, so that a fault is sure to meet it.

        Gives what `cause()` answers, and that process.
        """
        (self.folder / "hold").touch()
        answer = cause()
        (mark,) = self.wait_for(lambda: list(self.folder.glob("held-*")))
        mark.unlink()
        solve = psutil.Process(int(mark.name.removeprefix("held-")))
        self.wait_for(lambda: solve.status() == psutil.STATUS_STOPPED)
        return answer, solve

    @contextmanager
    def wrong_clock(self, name, seconds):
        shift = self.folder / f"clock-{self.named[name].pid}"
        shift.write_text(str(seconds))
        try:
            yield
        finally:
            shift.unlink()

    def set_all_clocks(self, moment):
        """Of the processes and the database, as on one machine. None puts them right again."""
        seconds = 0 if moment is None else moment.timestamp() - time.time()
        (self.folder / "clock.new").write_text(str(seconds))
        (self.folder / "clock.new").rename(self.folder / "clock")
        self.postgres.shift_clock(seconds)

    def wait_for_end(self, api, job):
        return self.wait_for(lambda: (seen := api.get(f"/v1/jobs/{job['id']}"))["finished_at"] and seen)


@contextmanager
def cluster_in(folder):
    with ExitStack() as stack:
        servers = [stack.enter_context(closing(kind())) for kind in (Postgres, Redis)]
        for server in servers:
            server.ensure()
        servers[0].shift_clock(0)  # before any statement is prepared with the real one
        yield stack.enter_context(closing(Cluster(folder, *servers)))
