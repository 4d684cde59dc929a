"""A bound for a master that is too large to branch on: branch in each window of periods by itself.

The rows between windows move into the objective at their duals. That is a Lagrangian relaxation, so the
windows' bounds sum to a bound on the whole problem, and their search trees add up instead of multiplying.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import count
from math import ceil, fsum, inf

import numpy as np

from hourahead.solver.arrays import Floats, Ints
from hourahead.solver.methods.backends.clock import Clock
from hourahead.solver.methods.backends.highs import IntegerOutcome
from hourahead.solver.methods.backends.matrices import Rows
from hourahead.solver.methods.backends.subprograms import Arrays
from hourahead.solver.methods.benders.master import Master
from hourahead.solver.methods.benders.windows import link_prices


@dataclass(frozen=True)
class WindowBound:
    """`x` holds the windows' solutions side by side, if each found one."""

    bound: float
    x: Floats | None


class WindowBranching:
    """Starts at once on the second core, on a copy of the master with its `integers` free again.

    `start` holds their values to start from. Together the windows stop within `slack` of their bounds.
    """

    def __init__(
        self, master: Master, integers: Ints, start: Floats, duals: Floats, width: int, slack: float
    ) -> None:
        program, rows = master.program, master.program.rows
        duals = link_prices(program, duals, width)
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[integers], upper[integers] = master.matrices.lower[integers], master.matrices.upper[integers]
        self._arrays = Arrays(
            program.cost - rows.matrix.T @ duals,
            lower,
            upper,
            Rows(rows.matrix, rows.lower.copy(), rows.upper.copy()),
        )
        self._of_column = program.period // width
        ends = np.where(duals > 0, rows.lower, rows.upper)
        self._offset = program.offset + float(duals @ np.where(duals, ends, 0.0))
        self._x, self._is_integer = np.zeros(program.width), np.zeros(program.width, dtype=bool)
        self._x[integers], self._is_integer[integers] = start, True
        self._count = int(self._of_column.max()) + 1
        self._slack, self._clock = slack / self._count, master.clock.fork()
        self._waiting, self._cores, self._pool = count(self._count, -1), 1, ThreadPoolExecutor(1)
        self._tasks = [self._pool.submit(self._solve, window) for window in range(self._count)]

    def finish(self, deadline: float) -> WindowBound:
        """The caller's core takes the windows that have not begun."""
        self._cores, self._clock.deadline = 2, min(self._clock.deadline, deadline)
        try:
            outcomes = [self._solve(n) for n in reversed(range(self._count)) if self._tasks[n].cancel()]
        finally:
            self.stop()
        outcomes += [task.result() for task in self._tasks if not task.cancelled()]
        # Some plan fits every window, so one that is called infeasible may have met a numerical fault.
        bound = fsum(outcome.bound if outcome.bound < inf else -inf for outcome in outcomes) + self._offset
        return WindowBound(bound, self._x if all(outcome.x is not None for outcome in outcomes) else None)

    def stop(self) -> None:
        self._pool.shutdown(cancel_futures=True)

    def _solve(self, window: int) -> IntegerOutcome:
        seconds = (self._clock.deadline - self._clock.now) / ceil(next(self._waiting) / self._cores)
        if seconds <= 0:
            return IntegerOutcome(None, -inf)
        own, clock = self._arrays.subprogram(self._of_column == window), Clock(seconds)
        highs, columns = own.in_highs(), own.columns
        integers = np.flatnonzero(self._is_integer[columns])
        outcome = highs.solve_integer(clock, integers, self._x[columns[integers]], self._slack)
        if outcome.x is not None:
            self._x[columns] = outcome.x
        return outcome
