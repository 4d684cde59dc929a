"""Real `hourahead` processes, started from a folder that has packages with our names."""

import os
import re
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

from tests.service.rig import Api, client_of
from tests.service.servers import postgres_database, redis_queues

COMMAND = str(Path(sys.executable).with_name("hourahead"))


class Deployment:
    def __init__(self, folder, settings=(), command=COMMAND):
        self.folder, self.command = folder, command
        (folder / "migrations").mkdir()
        for name in ("app.py", "solver.py", "migrations/__init__.py"):
            (folder / name).write_text("raise SystemExit('the wrong package was imported')")
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("HOURAHEAD_")}
        self.environment = inherited | dict(settings)
        self.processes, self.log_of = [], {}
        self.resources = ExitStack()

    def run(self, *arguments, code=0):
        done = subprocess.run(
            [self.command, *arguments], cwd=self.folder, env=self.environment, capture_output=True, text=True
        )
        assert done.returncode == code, done.stderr
        assert "Traceback" not in done.stderr
        return done

    def start(self, *arguments):
        with (self.folder / f"{time.monotonic_ns()}.log").open("w") as log:
            process = psutil.Popen(
                [self.command, *arguments], cwd=self.folder, env=self.environment, stdout=log, stderr=log
            )
        self.processes.append(process)
        self.log_of[process] = Path(log.name)
        return process

    def serve(self):
        """Start the API on a free port, and give an operator's client."""
        self.start("serve", "--port", "0")
        key = self.run("keys", "create", "--role", "operator").stdout.strip()
        address = self.wait_for(lambda: re.search(r"serving on (http://[\d.:]+)", self.logs()))[1]
        return Api(self.resources.enter_context(client_of(address)), key)

    def logs(self):
        return "\n".join(path.read_text() for path in sorted(self.folder.glob("*.log")))

    def wait_for(self, condition, seconds=180, pause_s=0.1):
        deadline = time.monotonic() + seconds
        while not (found := condition()):
            assert time.monotonic() < deadline, self.logs()[-5000:]
            assert all(process.poll() is None for process in self.processes), self.logs()[-5000:]
            time.sleep(pause_s)
        return found

    def family(self):
        members = []
        for process in self.processes:
            with suppress(psutil.NoSuchProcess):
                members += [process, *process.children(recursive=True)]
        return members

    def stop(self):
        """SIGTERM ends every process cleanly, and leaves none behind."""
        family = self.family()
        for process in self.processes:
            process.terminate()
        assert [process.wait(60) for process in self.processes] == [0] * len(self.processes), self.logs()
        assert psutil.wait_procs(family, 10)[1] == []
        assert "Traceback" not in self.logs()

    def close(self):
        self.resources.close()
        for process in self.family():
            with suppress(psutil.NoSuchProcess):
                process.kill()
        for process in self.processes:
            process.wait()


@contextmanager
def deployment(folder, kind):
    """`embedded` has no settings at all; `celery` has a migrated PostgreSQL database and Redis."""
    with ExitStack() as stack:
        settings = {}
        if kind == "celery":
            settings["HOURAHEAD_DATABASE_URL"] = stack.enter_context(postgres_database())
            settings |= stack.enter_context(redis_queues())
        made = Deployment(folder, settings)
        stack.callback(made.close)
        if kind == "celery":
            made.run("migrate")
        yield made
