"""A PostgreSQL and a Redis of the tests' own, on loopback, which they may kill."""

import os
import random
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path

import psycopg
import redis

from tests.support import unavailable


def free_port():
    """Below the ports that the kernel hands out, one of which could be taken while its server is down."""
    while True:
        port = random.SystemRandom().randrange(20_000, 32_000)
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


def postgres_tool(name):
    """Debian keeps the server's programs off the PATH."""
    places = [shutil.which("initdb"), *sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))[-1:]]
    if not any(places):
        unavailable("PostgreSQL's initdb is not installed")
    return str(Path(next(filter(None, places))).resolve().with_name(name))


class _Server:
    process = None
    killer = signal.SIGKILL

    def ensure(self):
        if self.process is not None and self.process.poll() is None:
            return None
        self.process = self._launch()
        deadline = time.monotonic() + 60
        while True:
            try:
                return self._ping()
            except (psycopg.OperationalError, redis.RedisError):
                assert self.process.poll() is None and time.monotonic() < deadline, "it did not start"
                time.sleep(0.05)

    def crash(self):
        if self.process is not None:
            self.process.send_signal(self.killer)
            self.process.wait()


class Postgres(_Server):
    killer = signal.SIGQUIT  # no checkpoint and no goodbye to clients, so the next start is a crash recovery

    def __init__(self):
        initdb, self.port = postgres_tool("initdb"), free_port()
        self.url = f"postgresql://hourahead@127.0.0.1:{self.port}/postgres"
        self._folder = tempfile.mkdtemp(prefix="hourahead-postgres-")
        self._how = {"cwd": self._folder, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root
            shutil.chown(self._folder, "nobody")
            self._how["user"] = "nobody"
        settings = ["--auth=trust", "--username=hourahead", "--encoding=UTF8", "--no-locale", "--no-sync"]
        subprocess.run([initdb, *settings, "data"], check=True, **self._how)

    def _launch(self):
        address = ["-h", "127.0.0.1", "-p", str(self.port), "-k", ""]
        address += ["-c", "search_path=public,pg_catalog"]  # which lets `shift_clock` stand in
        return subprocess.Popen([postgres_tool("postgres"), "-D", "data", *address], **self._how)

    def _ping(self):
        psycopg.connect(self.url, connect_timeout=5).close()

    def shift_clock(self, seconds):
        with psycopg.connect(self.url) as direct:
            direct.execute(f"""CREATE OR REPLACE FUNCTION public.clock_timestamp() RETURNS timestamptz
            LANGUAGE sql RETURN pg_catalog.clock_timestamp() + make_interval(secs => {seconds})""")

    def close(self):
        self.crash()
        shutil.rmtree(self._folder)


class Redis(_Server):
    def __init__(self, *settings):
        if not shutil.which("redis-server"):
            unavailable("redis-server is not installed")
        self.port, self._settings = free_port(), settings
        self.url = f"redis://127.0.0.1:{self.port}/0"

    def _launch(self):
        settings = ["--bind", "127.0.0.1", "--port", str(self.port), "--save", "", "--appendonly", "no"]
        return subprocess.Popen(["redis-server", *settings, *self._settings], stdout=subprocess.DEVNULL)

    def _ping(self):
        with closing(redis.Redis.from_url(self.url)) as client:
            client.ping()

    def close(self):
        self.crash()
