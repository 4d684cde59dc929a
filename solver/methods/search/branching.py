"""Integer programs that are cut out of the master, and the threads that solve them.

Each job works on a copy, and ends by a count of nodes. So its answer does not depend on which core is faster.
"""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from math import inf

import numpy as np

from hourahead.solver.arrays import Flags, Floats
from hourahead.solver.methods.backends.clock import Clock
from hourahead.solver.methods.backends.highs import Effort, IntegerOutcome
from hourahead.solver.methods.backends.subprograms import Arrays
from hourahead.solver.methods.benders.master import Master
from hourahead.solver.methods.benders.windows import CORES

Job = Callable[[Clock], IntegerOutcome]
"""Its `x` has all the master's columns."""


_NOTHING = IntegerOutcome(None, -inf)
_GLANCE_S, _PATIENCE_S = 0.1, 2.0
"""After a stop, a job that HiGHS does not end within the second of these is left to end by itself."""
_THREADS = "branching"


class Batch:
    """Jobs that begin at once, on `cores` threads, and work to the clock's present deadline."""

    def __init__(self, jobs: Sequence[Job], clock: Clock, cores: int = CORES) -> None:
        self._jobs = dict(enumerate(jobs))
        self._clock, self._pool = clock.fork(), ThreadPoolExecutor(cores, _THREADS)
        self._tasks = [self._pool.submit(self._run, job) for job in jobs]
        self._helped: dict[int, IntegerOutcome] = {}

    def help(self) -> None:
        """The caller's core takes the jobs that have not begun."""
        for n in reversed(self._jobs):
            if self._tasks[n].cancel():
                self._helped[n] = self._run(self._jobs[n])

    def outcome(self, n: int, is_needless: Callable[[], bool] = lambda: False) -> IntegerOutcome:
        """Wait for one job. It has found nothing if it `is_needless`, or the time is up, before it ends."""
        if n in self._helped:
            return self._helped[n]
        task, clock = self._tasks[n], self._clock
        while not task.done():
            is_late = clock.now > clock.limit or (clock.is_stopped and not wait([task], _PATIENCE_S).done)
            if is_late or is_needless():
                return _NOTHING
            wait([task], _GLANCE_S)
        self._jobs.pop(n, None)  # It holds a copy of the master.
        return task.result()

    def close(self) -> None:
        """It does not wait, because HiGHS hears nothing until it has solved its first relaxation."""
        self._clock.deadline = -inf
        self._pool.shutdown(wait=False, cancel_futures=True)

    def _run(self, job: Job) -> IntegerOutcome:
        return _NOTHING if self._clock.is_over else job(self._clock)


def is_branching() -> bool:
    """Whether some job is still running, perhaps one that was left to end by itself."""
    return any(thread.name.startswith(_THREADS) for thread in threading.enumerate())


def whole(master: Master, plan: Floats | None, slack: float, effort: Effort) -> Job:
    """With nothing asleep, so that the bound holds."""
    every = np.ones(master.program.width, dtype=bool)
    x = np.zeros(0) if plan is None else plan
    return branch_on(master, master.program.arrays, every, x, plan is not None, slack, effort)


def branch_on(
    master: Master, arrays: Arrays, own: Flags, x: Floats, is_plan: bool, slack: float, effort: Effort
) -> Job:
    """Choose the `own` columns, with the others held at x. If x `is_plan`, the search starts from it."""
    x, is_integer = np.pad(x, (0, len(own) - len(x))), np.zeros(len(own), dtype=bool)
    is_integer[master.compiled.integers] = True
    on = master.compiled.on.reshape(-1, len(master.model.periods))
    running = np.flatnonzero((own[on] & (x[on] > 0)).any(axis=1))
    arrays = replace(arrays, rows=master.tightening.with_all(arrays.rows, running))
    held = np.where(own, 0.0, x)
    offset = master.program.offset + float(arrays.cost @ held)
    tell = effort.on_bound
    effort = replace(
        effort, enough=effort.enough - offset, on_bound=tell and (lambda bound: tell(bound + offset))
    )

    def job(clock: Clock) -> IntegerOutcome:
        part = arrays.subprogram(own, held=~own)
        integers, start = np.flatnonzero(is_integer[part.columns]), x[part.columns] if is_plan else None
        outcome = part.in_highs(held).solve_integer(clock, integers, start, slack, effort)
        found = None if outcome.x is None else held.copy()
        if found is not None:
            found[part.columns] = outcome.x
        return IntegerOutcome(found, outcome.bound + offset)

    return job
