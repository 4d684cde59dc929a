"""A cold start for a large master: solve short windows of periods, and join their bases.

A simplex step costs in proportion to the program's size, and most steps concern one period. Windows that
ignore the rows between them give a dual feasible basis for a wider window, which has only those to repair.

Where those rows matter much, each join undoes what the windows did. A guess at their duals mends that: with
the rows in the objective at those prices, each window already acts as it will in the whole.
"""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
from scipy import sparse

from hourahead.solver.arrays import Floats, Ints
from hourahead.solver.errors import SolveError
from hourahead.solver.methods.backends.highs import BASIC, NO_BASIS, Basis
from hourahead.solver.methods.backends.matrices import Rows, summing
from hourahead.solver.methods.backends.program import Program
from hourahead.solver.methods.backends.subprograms import Arrays, Subprogram
from hourahead.solver.model.parts import Infeasible

CORES = 2
_FAR = 1e6
"""Bounds a column whose own rows lie outside its window."""
_NEGLIGIBLE_PRICE = 1e-3


def widths(periods: int) -> list[int]:
    """1, 3, 6, 12 and so on, below the horizon's length."""
    return [width for width in (1, *(3 * 2**n for n in range(periods.bit_length()))) if width < periods]


def _row_spans(program: Program) -> tuple[Ints, Ints]:
    """The first and the last period that each row touches."""
    matrix, period = program.rows.matrix, program.period
    used = np.flatnonzero(np.diff(matrix.indptr))
    first, last = np.zeros(program.height, dtype=np.intp), np.zeros(program.height, dtype=np.intp)
    first[used] = np.minimum.reduceat(period[matrix.indices], matrix.indptr[used])
    last[used] = np.maximum.reduceat(period[matrix.indices], matrix.indptr[used])
    return first, last


def link_prices(program: Program, duals: Floats, width: int) -> Floats:
    """The duals of the rows between windows, and 0 where their sign does not fit the row."""
    first, last = _row_spans(program)
    duals = np.pad(duals, (0, program.height - len(duals)))
    has_end = np.isfinite(np.where(duals > 0, program.row_lower, program.row_upper))
    return np.where((first // width != last // width) & has_end, duals, 0.0)


class Windows:
    """A `guess` at the duals changes no optimum. `steps` counts the simplex steps so far.

    A priced row's value becomes a column of its own, with the row's bounds. These columns come first.
    """

    def __init__(self, program: Program, guess: Floats | None = None) -> None:
        prices = np.zeros(0) if guess is None else link_prices(program, guess, 1)
        self._program, self._priced = program, np.flatnonzero(np.abs(prices) > _NEGLIGIBLE_PRICE)
        self._prices, self.steps = prices[self._priced], 0
        self._basis, self._x, self.duals = NO_BASIS, np.zeros(0), np.zeros(0)
        self._solved: set[tuple[int, int, int, int]] = set()

    def hand_over(self) -> None:
        """Give the program the windows' basis."""
        rows, (values, columns) = self._basis.rows.copy(), np.split(self._basis.columns, [len(self._priced)])
        # A priced row whose slack is basic has the guess as its dual, where the program's own would have 0.
        is_guess = (rows[self._priced] == BASIC) & (values != BASIC)
        rows[self._priced] = values
        guessed = self._program.add_stand_ins(self._priced[is_guess], self._prices[is_guess])
        basis = Basis(columns, rows).grown(self._program.width, self._program.height)
        basis.columns[guessed] = BASIC
        self._program.basis = basis

    def solve(self, width: int) -> Floats:
        """The windows' solutions side by side. A window that is as it was is not solved again."""
        program, arrays = self._program, self._arrays()
        _, last = _row_spans(program)
        period = np.r_[last[self._priced], program.period]
        is_awake = np.r_[np.ones(len(self._priced), dtype=bool), program.is_awake]
        self._basis = self._basis.grown(len(period), program.height)
        self._x = np.pad(self._x, (0, len(period) - len(self._x)))
        self.duals = np.pad(self.duals, (0, program.height - len(self.duals)))
        tasks = []
        for start in range(0, int(period.max()) + 1, width):
            window = arrays.subprogram(period // width == start // width, is_awake)
            if (key := (start, width, len(window.columns), len(window.rows))) not in self._solved:
                self._solved.add(key)
                tasks.append(window)
        with ThreadPoolExecutor(CORES) as pool:
            steps = list(pool.map(self._solve_window, tasks))
        self.steps += sum(filter(None, steps))
        short = [period[window.columns] for window, own in zip(tasks, steps, strict=True) if own is None]
        if short and (
            program.wake(np.isin(program.period, np.concatenate(short))) or program.wake_next_blocks()
        ):
            return self.solve(width)
        return self._x[len(self._priced) :].copy()

    def _arrays(self) -> Arrays:
        program, priced = self._program.awake_arrays, self._priced
        rows = program.rows
        row_lower, row_upper = rows.lower.copy(), rows.upper.copy()
        row_lower[priced] = row_upper[priced] = 0.0
        matrix = sparse.hstack([-summing(priced, len(row_lower)), rows.matrix], "csr")
        return Arrays(
            np.r_[self._prices, program.cost - rows.matrix[priced].T @ self._prices],
            np.r_[rows.lower[priced], program.lower.clip(min=-_FAR)],
            np.r_[rows.upper[priced], program.upper.clip(max=_FAR)],
            Rows(matrix, row_lower, row_upper),
        )

    def _solve_window(self, window: Subprogram) -> int | None:
        """The steps that it took. What a window cannot settle is left to the whole program."""
        with suppress(Infeasible, SolveError):
            x, duals, steps = window.solve(self._basis, self._program.clock)
            self._x[window.columns], self.duals[window.rows] = x, duals
            return steps
        return None
