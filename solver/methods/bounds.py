"""A bound for a master that is too large to branch on: branch in each window of periods by itself.

The rows between windows move into the objective at their duals. That is a Lagrangian relaxation, so the
windows' bounds sum to a bound on the whole problem, and their search trees add up instead of multiplying.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from solver.arrays import Floats, Ints
from solver.methods.clock import Clock
from solver.methods.highs import IntegerOutcome
from solver.methods.program import Program
from solver.methods.windows import CORES, link_prices, row_spans


@dataclass(frozen=True)
class WindowBound:
    """`x` holds the windows' solutions side by side, if each found one."""

    bound: float
    x: Floats | None


def bound_by_windows(
    program: Program, integers: Ints, plan: Floats, duals: Floats, width: int, slack: float
) -> WindowBound:
    """`plan` is where each window starts. Together they stop within `slack` of their bounds."""
    rows, (first, last) = program.rows, row_spans(program)
    duals, x = link_prices(program, duals, width), np.zeros(program.width)
    ends = np.where(duals > 0, rows.lower, rows.upper)
    arrays = replace(program.arrays, cost=program.cost - rows.matrix.T @ duals)
    count = int(program.period.max()) // width + 1
    seconds = program.clock.left() / -(-count // CORES)

    def solve(window: int) -> IntegerOutcome:
        columns = np.flatnonzero(program.period // width == window)
        highs = arrays.excerpt(
            np.flatnonzero((first // width == window) & (last // width == window)), columns
        )
        clock = Clock(max(min(program.clock.deadline - program.clock.now, seconds), 1e-3))
        own_integers = np.flatnonzero(np.isin(columns, integers))
        outcome = highs.solve_integer(clock, own_integers, plan[columns[own_integers]].round(), slack / count)
        if outcome.x is not None:
            x[columns] = outcome.x
        return outcome

    with ThreadPoolExecutor(CORES) as pool:
        outcomes = list(pool.map(solve, range(count)))
    # The plan fits every window, so one that is called infeasible has met a numerical fault.
    bounds = [outcome.bound if outcome.bound < inf else -inf for outcome in outcomes]
    bound = sum(bounds) + program.offset + float(duals @ np.where(duals, ends, 0.0))
    return WindowBound(bound, x if all(outcome.x is not None for outcome in outcomes) else None)
