"""A bound for a master that is too hard to branch on: branch in each window of periods by itself.

The rows between windows move into the objective at their duals. That is a Lagrangian relaxation, so the
windows' bounds sum to a bound on the whole problem, and their search trees add up instead of multiplying.
"""

from dataclasses import dataclass, replace
from functools import partial
from math import fsum, inf

import numpy as np

from hourahead.solver.arrays import Floats
from hourahead.solver.methods.backends.clock import Clock
from hourahead.solver.methods.backends.highs import Effort, IntegerOutcome
from hourahead.solver.methods.backends.linear import Solution
from hourahead.solver.methods.benders.master import Master
from hourahead.solver.methods.benders.windows import link_prices
from hourahead.solver.methods.search.branching import Batch

_EFFORT = Effort(nodes=100, finds_plans=False)


@dataclass(frozen=True)
class WindowBound:
    """`x` holds the windows' solutions side by side, if each found one."""

    bound: float
    x: Floats | None


class WindowBranching:
    """Starts at once on the second core, on a copy of the master with its commitment free again.

    `root` is the relaxation, and `start` a commitment. In all, the windows may leave a gap of `slack`.
    """

    def __init__(self, master: Master, root: Solution, start: Floats, width: int, slack: float) -> None:
        program, arrays, integers = master.program, master.program.arrays, master.compiled.integers
        duals = link_prices(program, root.duals, width)
        arrays.lower[integers] = master.matrices.lower[integers]
        arrays.upper[integers] = master.matrices.upper[integers]
        self._arrays = replace(arrays, cost=arrays.cost - arrays.rows.matrix.T @ duals)
        self._of_column = program.period // width
        ends = np.where(duals > 0, arrays.rows.lower, arrays.rows.upper)
        self._offset = program.offset + float(duals @ np.where(duals, ends, 0.0))
        self._x = np.pad(root.x, (0, program.width - len(root.x)))
        # At its own duals the relaxation is the best of each window, so none can fall below its part of that.
        self._least = np.bincount(self._of_column, self._arrays.cost * self._x)
        self._is_integer = np.zeros(program.width, dtype=bool)
        self._x[integers], self._is_integer[integers] = start, True
        self._slack = slack / len(self._least)
        self._batch = Batch([partial(self._solve, n) for n in range(len(self._least))], master.clock, cores=1)

    def finish(self) -> WindowBound:
        try:
            self._batch.help()
            outcomes = [self._batch.outcome(n) for n in range(len(self._least))]
        finally:
            self.close()
        # Some plan fits every window, so one that is called infeasible may have met a numerical fault.
        bounds = np.maximum([own.bound if own.bound < inf else -inf for own in outcomes], self._least)
        is_whole = all(outcome.x is not None for outcome in outcomes)
        return WindowBound(fsum(bounds) + self._offset, self._x if is_whole else None)

    def close(self) -> None:
        self._batch.close()

    def _solve(self, window: int, clock: Clock) -> IntegerOutcome:
        own = self._arrays.subprogram(self._of_column == window)
        integers = np.flatnonzero(self._is_integer[own.columns])
        outcome = own.in_highs().solve_integer(clock, integers, self._x[own.columns], self._slack, _EFFORT)
        if outcome.x is not None:
            self._x[own.columns] = outcome.x
        return outcome
