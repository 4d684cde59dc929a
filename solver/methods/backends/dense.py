"""DAQP, for a small quadratic program that is solved thousands of times with other bounds.

Its dense active-set method takes microseconds where an interior-point solve takes milliseconds.
"""

import daqp
import numpy as np

from hourahead.solver.arrays import Floats
from hourahead.solver.methods.backends.linear import Solution
from hourahead.solver.methods.backends.matrices import widened
from hourahead.solver.methods.backends.program import Program

_MOST_COLUMNS = 1_000
_SOLVED, _EQUALITY, _ENDLESS = 1, 5, 1e30
_SETTINGS = {"eps_prox": -1e-3, "eta_prox": 1e-9, "primal_tol": 1e-8, "iter_limit": 5_000}
_ROUNDING = 1e-6


class DenseProgram(Program):
    """Each square must be that of one column. An answer that fails its own check is left to Clarabel."""

    _matrix = np.zeros((0, 0))

    def _solve_quadratic(self) -> Solution:
        self.clock.left()  # DAQP has no time limit of its own.
        if self.width > _MOST_COLUMNS + len(self._above_squares):
            return super()._solve_quadratic()
        if self._matrix.shape != (self.height, self.width):
            self._matrix, quantity = (
                self.rows.matrix.toarray(),
                widened(self._squares.quantity.matrix, self.width),
            )
            self._curvature: Floats = 2 * quantity.power(2).T @ self._squares.price
        if (solution := self._solve_dense()) is None:
            self.solve_linear()  # It says much sooner if there is no solution.
            return super()._solve_quadratic()
        return solution

    def _solve_dense(self) -> Solution | None:
        is_free = self.lower < self.upper
        is_free[self._above_squares] = False
        x, matrix, count = np.where(is_free, 0.0, self.lower), self._matrix[:, is_free], int(is_free.sum())
        settled = self._matrix @ x
        lower = np.concatenate([self.lower[is_free], self.row_lower - settled])
        upper = np.concatenate([self.upper[is_free], self.row_upper - settled])
        if not count:
            return None
        x[is_free], _, status, found = daqp.solve(
            np.diag(self._curvature[is_free]),
            self.cost[is_free],
            np.ascontiguousarray(matrix),
            np.minimum(upper, _ENDLESS),
            np.maximum(lower, -_ENDLESS),
            (_EQUALITY * (lower == upper)).astype(np.int32),
            **_SETTINGS,
        )
        if status != _SOLVED or not np.isfinite(x).all():
            return None
        duals, bent = -found["lam"][count:], self._curvature * x
        reduced = self.cost + bent - duals @ self._matrix
        values, prices = (
            np.concatenate([x[is_free], matrix @ x[is_free]]),
            np.concatenate([reduced[is_free], duals]),
        )
        if not _is_optimal(values - lower, upper - values, prices):
            return None
        return Solution(x, duals, reduced, self.value(x) + float(bent @ x) / 2)


def _is_optimal(above_lower: Floats, below_upper: Floats, prices: Floats) -> bool:
    """Whether everything is within its bounds, and at one of them wherever it has a price."""
    slack = np.where(prices > _ROUNDING, above_lower, np.where(prices < -_ROUNDING, below_upper, 0.0))
    return bool(np.minimum(above_lower, below_upper).min() >= -_ROUNDING and slack.max() <= _ROUNDING)
