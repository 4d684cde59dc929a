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

from hourahead.app.jobs.lifetime import die_with_parent, end_with_parent
from hourahead.solver.collector import last_solve
from hourahead.solver.errors import InputError, SolveError
from hourahead.solver.schema import Case, Options
from hourahead.solver.solving import solve

WATCH_S = 0.02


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
        _write(channel, f"\nended {_in_fresh_process(channel, options, case, int(sys.argv[1]))}")


def _in_fresh_process(channel: int, options: bytes, case: bytes, megabytes: int) -> int:
    ended, alive = os.pipe()
    host = os.getpid()
    # The only other threads are the idle ones of BLAS, which prepares itself for a fork.
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        child = os.fork()
    if child == 0:
        try:
            die_with_parent()
            if os.getppid() == host:
                _go_first_without_memory()
                with last_solve():
                    _solve(channel, options, case)
            os._exit(0)
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(1)
    os.close(alive)
    is_too_large = _watch(child, ended, megabytes)
    os.close(ended)
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if is_too_large:
        _write(channel, f'\nerror "the solver needed more memory than its limit of {megabytes} MB"')
    return 0 if is_too_large else code


def _watch(child: int, ended: int, megabytes: int) -> bool:
    """Wait for the solve to end, or kill it. True if that was for its memory.

    The limit is kept from outside, since a process whose allocations fail may hang: Python waits for ever
    for a thread that had no memory to start with.
    """
    most = _resident_mb(os.getpid()) + megabytes
    # Input during a solve is the word to stop, or the end of a runner that has died.
    while not (ready := select.select([0, ended], [], [], WATCH_S if megabytes else None)[0]):
        if _resident_mb(child) > most:
            break
    if ended not in ready:
        os.kill(child, signal.SIGKILL)
    return not ready


def _resident_mb(process: int) -> float:
    """Without mapped files, such as the libraries."""
    _, resident, mapped, *_ = map(int, Path(f"/proc/{process}/statm").read_text().split())
    return (resident - mapped) * resource.getpagesize() / 1e6


def _go_first_without_memory() -> None:
    """When memory runs out, it is the solve that ends: not its worker, and not a database beside it."""
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")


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
