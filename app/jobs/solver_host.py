"""The solver's side of the pipe. Nothing here touches the database.

The host imports the solver once and never solves. For each case it forks a fresh process, which
saves that process the seconds of importing. Where forking is not safe, the host solves one case itself.

Its one argument is the megabytes that a solve may take, or 0 for any.
Standard input brings a line of options and a line of case; a blank line stops the solve.
Standard output takes `started`, then `progress JSON`, `result JSON` or `error JSON`, and last `ended CODE`.
"""

import gc
import json
import os
import resource
import select
import signal
import sys
import traceback
import warnings
from contextlib import suppress
from pathlib import Path

from app.jobs.lifetime import die_with_parent, end_with_parent
from solver.errors import InputError, SolveError
from solver.schema import Case, Options
from solver.solving import solve


def main() -> None:
    # Solvers print to standard output from C, so the messages get a descriptor of their own.
    channel = os.dup(1)
    os.dup2(2, 1)
    gc.freeze()  # or each fresh process would walk, and so copy, all that was imported
    while options := sys.stdin.buffer.readline():
        if options.isspace():
            continue
        case = sys.stdin.buffer.readline()
        if not case.endswith(b"\n"):
            return
        _write(channel, "started")
        if sys.platform != "linux":
            end_with_parent()
            _solve(channel, options, case)
            _write(channel, "ended 0")
            return
        # A killed process may leave half a line.
        _write(channel, f"\nended {_in_fresh_process(channel, options, case)}")


def _in_fresh_process(channel: int, options: bytes, case: bytes) -> int:
    ended, alive = os.pipe()
    host = os.getpid()
    # The only other threads are the idle ones of BLAS, which prepares itself for a fork.
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        child = os.fork()
    if child == 0:
        try:
            die_with_parent()
            if os.getppid() == host:
                _limit_memory(int(sys.argv[1]))
                _solve(channel, options, case)
            os._exit(0)
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(1)
    os.close(alive)
    # Input during a solve is the word to stop, or the end of a runner that has died.
    if ended not in select.select([0, ended], [], [])[0]:
        os.kill(child, signal.SIGKILL)
    os.close(ended)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def _limit_memory(megabytes: int) -> None:
    """When memory runs out, it is the solve that ends: not its worker, and not a database beside it."""
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")
    if megabytes:
        held = int(Path("/proc/self/statm").read_text().split()[5]) * resource.getpagesize()
        hard = resource.getrlimit(resource.RLIMIT_DATA)[1]
        soft = held + megabytes * 1_000_000
        resource.setrlimit(resource.RLIMIT_DATA, (soft if hard < 0 else min(soft, hard), hard))


def _solve(channel: int, options: bytes, case: bytes) -> None:
    def say(kind: str, data: object) -> None:
        _write(channel, f"{kind} {json.dumps(data, separators=(',', ':'))}")

    try:
        asked = Case.parse(json.loads(case)), Options.parse(json.loads(options))
        say("result", solve(*asked, lambda progress: say("progress", progress.to_data())).to_data())
    except (InputError, SolveError) as error:
        say("error", str(error))
    except MemoryError:
        os.write(channel, b'error "the solver ran out of memory"\n')


def _write(channel: int, line: str) -> None:
    rest = memoryview(f"{line}\n".encode())
    try:
        while rest:
            rest = rest[os.write(channel, rest) :]
    except BrokenPipeError:
        os._exit(1)  # the runner has died, and nobody is left to tell


if __name__ == "__main__":
    main()
