"""A cold start for a large master: solve short windows of periods, and join their bases.

A simplex step costs in proportion to the program's size, and most steps concern one period. Windows that
ignore the rows between them give a dual feasible basis for a wider window, which has only those to repair.
"""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np

from solver.arrays import Floats, Ints
from solver.errors import SolveError
from solver.methods.highs import BASIC, NO_BASIS, Basis, Highs
from solver.methods.matrices import Rows
from solver.methods.program import Program
from solver.model.parts import Infeasible

CORES = 2
_FAR = 1e6
"""Bounds a column whose own rows lie outside its window."""


def widths(periods: int) -> list[int]:
    """1, 3, 6, 12 and so on, below the horizon's length."""
    return [width for width in (1, *(3 * 2**n for n in range(periods.bit_length()))) if width < periods]


def row_spans(program: Program) -> tuple[Ints, Ints]:
    """The first and the last period that each row touches."""
    matrix, period = program.rows.matrix, program.period
    used = np.flatnonzero(np.diff(matrix.indptr))
    first, last = np.zeros(program.height, dtype=np.intp), np.zeros(program.height, dtype=np.intp)
    first[used] = np.minimum.reduceat(period[matrix.indices], matrix.indptr[used])
    last[used] = np.maximum.reduceat(period[matrix.indices], matrix.indptr[used])
    return first, last


class Windows:
    def __init__(self, program: Program) -> None:
        self._program = program
        self.basis = NO_BASIS
        self._x = np.zeros(0)
        self._solved: set[tuple[int, int, int, int]] = set()

    def solve(self, width: int) -> Floats:
        """The windows' solutions side by side. A window that is as it was is not solved again."""
        program = self._program
        self.basis = self.basis.grown(program.width, program.height)
        self._x = np.pad(self._x, (0, program.width - len(self._x)))
        first, last = row_spans(program)
        tasks = []
        for start in range(0, int(program.period.max()) + 1, width):
            inside = (program.period >= start) & (program.period < start + width)
            columns = np.flatnonzero(inside & program.is_awake)
            rows = np.flatnonzero((first >= start) & (last < start + width))
            if (key := (start, width, len(columns), len(rows))) not in self._solved:
                self._solved.add(key)
                tasks.append((columns, rows))
        with ThreadPoolExecutor(CORES) as pool:
            is_solved = list(pool.map(lambda task: self._solve_window(*task), tasks))
        short = [
            program.period[columns]
            for (columns, _), solved in zip(tasks, is_solved, strict=True)
            if not solved
        ]
        if short and program.wake(np.isin(program.period, np.concatenate(short))):
            return self.solve(width)
        return self._x.copy()

    def _solve_window(self, columns: Ints, rows: Ints) -> bool:
        program, basis = self._program, self.basis
        own = program.rows.pick(rows)
        own = Rows(own.matrix[:, columns], own.lower, own.upper)
        lower, upper = program.lower[columns].clip(min=-_FAR), program.upper[columns].clip(max=_FAR)
        highs = Highs.of(program.cost[columns], lower, upper, own)
        if np.any(basis.rows[rows] != BASIC):
            highs.basis = Basis(basis.columns[columns], basis.rows[rows])
        # What a window cannot settle is left to the whole program.
        with suppress(Infeasible, SolveError):
            self._x[columns], _ = highs.solve(program.clock)
            found = highs.basis
            basis.columns[columns], basis.rows[rows] = found.columns, found.rows
            return True
        return False
