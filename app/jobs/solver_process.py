"""The runner's side of a solve in a fresh process, which can be killed whatever its C code is doing."""

import json
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Generator
from contextlib import suppress
from queue import Empty, SimpleQueue

from hourahead.app.db.columns import decode, encode
from hourahead.solver.errors import SolveError
from hourahead.solver.schema import Options, Progress, Result

PULSE_S = 0.25
STOP_WAIT_S = 5.0

Events = Generator[Progress | Result | None]
"""Progress, None while there is nothing to say, and last the result. Closing it stops the solve."""


class CrashError(Exception):
    """The solver's process ended without an answer, so another attempt may well succeed."""


class ProcessSolver:
    """Solves one case at a time, through a host (`solver_host`) that has done the importing beforehand."""

    def __init__(self, memory_mb: int | None = None) -> None:
        self._memory_mb = memory_mb
        self._host: _Host | None = None

    def stand_by(self) -> None:
        """Call this between jobs. If no process can be started now, the next job reports why."""
        with suppress(OSError):
            self._live_host()

    def solve(self, case: bytes, options: Options) -> Events:
        try:
            host = self._live_host()
        except OSError as error:
            raise CrashError(f"the solver's process could not be started: {error.strerror}") from None
        try:
            yield from host.solve(encode(options) + b"\n" + case + b"\n")
        finally:
            if not host.come_to_rest():
                self.close()

    def close(self) -> None:
        if self._host is not None:
            self._host.kill()
            self._host = None

    def _live_host(self) -> "_Host":
        if self._host is not None and not self._host.is_alive():
            self.close()
        self._host = self._host or _Host(self._memory_mb)
        return self._host


class _Host:
    """Pipes block, so threads serve them while the runner keeps its lease."""

    def __init__(self, memory_mb: int | None) -> None:
        # -P keeps the working folder's files from hiding modules. A session of its own keeps Ctrl-C away.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "hourahead.app.jobs.solver_host", str(memory_mb or 0)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
        assert self._process.stdin is not None and self._process.stdout is not None
        self._input, self._output = self._process.stdin, self._process.stdout
        self._lines: SimpleQueue[bytes] = SimpleQueue()
        self._state = "idle"
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def is_alive(self) -> bool:
        return self._process.poll() is None

    def solve(self, request: bytes) -> Events:
        self._state = "asked"
        threading.Thread(target=self._write, args=(request,), daemon=True).start()
        said: dict[bytes, bytes] = {}
        while self._state != "idle":
            try:
                kind, text = self._hear(PULSE_S)
            except Empty:
                if not self.is_alive():
                    self._kill_group()
                yield None
                continue
            said[kind] = text
            if kind == b"progress":
                yield decode(Progress, text)
        if code := int(said[b"ended"]):
            raise CrashError(_cause_of_death(code))
        if b"error" in said:
            raise SolveError(json.loads(said[b"error"]))
        yield decode(Result, said[b"result"])

    def come_to_rest(self) -> bool:
        """Stop the solve, if one runs. True if the host can take another case."""
        if self._state == "solving":
            self._write(b"\n")
            with suppress(Empty, CrashError):
                while self._state == "solving":
                    self._hear(STOP_WAIT_S)
        return self._state == "idle" and sys.platform == "linux"

    def kill(self) -> None:
        self._kill_group()
        self._process.wait()
        with suppress(BrokenPipeError):
            self._input.close()
        self._reader.join(STOP_WAIT_S)

    def _kill_group(self) -> None:
        """A solve can outlive its host just after the fork, and would then hold the pipe open for ever."""
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)

    def _hear(self, timeout: float) -> tuple[bytes, bytes]:
        line = self._lines.get(timeout=timeout)
        if not line.endswith(b"\n"):
            self._state = "dead"
            raise CrashError(_cause_of_death(self._process.wait()))
        kind, _, text = line.strip().partition(b" ")
        self._state = "idle" if kind == b"ended" else "solving"
        return kind, text

    def _write(self, content: bytes) -> None:
        with suppress(BrokenPipeError, ValueError):
            self._input.write(content)
            self._input.flush()

    def _read(self) -> None:
        with self._output:
            for line in self._output:
                self._lines.put(line)
        self._lines.put(b"")


def _cause_of_death(code: int) -> str:
    if code < 0:
        return f"the solver's process was killed by signal {-code}, perhaps for lack of memory"
    return "the solver's process failed, perhaps for lack of memory; the worker's log has the cause"
