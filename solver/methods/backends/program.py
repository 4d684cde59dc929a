"""A program with sums of squares among its costs."""

from contextlib import suppress
from math import inf

import numpy as np
from scipy import sparse

from hourahead.solver.arrays import Floats, Ints
from hourahead.solver.errors import SolveError
from hourahead.solver.methods.backends.clock import Clock
from hourahead.solver.methods.backends.highs import Highs
from hourahead.solver.methods.backends.linear import LinearProgram, Solution
from hourahead.solver.methods.backends.matrices import Linear, Rows, Squares, summing, widened
from hourahead.solver.methods.backends.quadratic import solve_quadratic
from hourahead.solver.model.parts import Infeasible

_VERTEX_ROWS = 10_000
"""Up to this size a quadratic program's duals are moved to a vertex."""


class Program(LinearProgram):
    """Each sum of squares has a column that lies above its tangents, so a linear solve gives a lower bound.

    An exact solve uses the squares themselves.
    """

    def __init__(self, clock: Clock) -> None:
        super().__init__(clock)
        self._above_squares = np.zeros(0, dtype=np.intp)
        self._squares = Squares(
            np.zeros(0), Linear(sparse.csr_array((0, 0)), np.zeros(0)), self._above_squares
        )
        self._tangent_rows: list[int] = []

    @property
    def is_quadratic(self) -> bool:
        return len(self._squares) > 0

    def add_squares(self, squares: Squares) -> None:
        if not len(squares):
            return
        old = self._squares
        group = np.r_[old.group, squares.group + len(self._above_squares)]
        entries, period = squares.quantity.matrix.tocoo(), np.zeros(squares.group[-1] + 1, dtype=np.intp)
        np.maximum.at(period, squares.group[entries.row], self.period[entries.col])
        above = self.add_columns(np.ones(len(period)), 0.0, inf, period)
        self._above_squares = np.r_[self._above_squares, above]
        matrix = sparse.vstack([widened(part.quantity.matrix, self.width) for part in (old, squares)], "csr")
        quantity = Linear(matrix, np.r_[old.quantity.constant, squares.quantity.constant])
        self._squares = Squares(np.r_[old.price, squares.price], quantity, group)

    def with_true_squares(self, x: Floats) -> Floats:
        """The point with each sum of squares at its true value."""
        x = np.pad(x, (0, self.width - len(x)))
        if self.is_quadratic:
            x[self._above_squares] = np.bincount(self._squares.group, self._squares.at(x))
        return x

    def add_tangents(self, x: Floats, tolerance: float) -> bool:
        """Add tangents at x, if those so far miss the squares there by more than `tolerance` in all."""
        x = np.pad(x, (0, self.width - len(x)))
        misses = (self.with_true_squares(x) - x)[self._above_squares]
        missed = np.flatnonzero(misses > max(0.2 * tolerance / max(len(misses), 1), 1e-7))
        if misses.sum() <= 0.5 * tolerance:
            return False
        self.touch_squares(x, missed)
        return len(missed) > 0

    def touch_squares(self, x: Floats, which: Ints | None = None) -> None:
        """Add a tangent at x to these sums of squares, or to all."""
        x = self.with_true_squares(x)
        squares, true = self._squares, x[self._above_squares]
        missed = np.flatnonzero(true > 0) if which is None else which
        if not len(missed):
            return
        slopes = summing(squares.group, len(true))[missed].multiply(
            2 * squares.price * squares.quantity.at(x)
        )
        tangent = squares.quantity.mixed(slopes.tocsr())
        above = summing(self._above_squares[missed], self.width).T
        # The tangent of q² at q₀ is 2·q₀·q − q₀².
        body = Linear(above - widened(tangent.matrix, self.width), true[missed] - tangent.constant)
        self._tangent_rows += self.add_rows(Rows.between(0.0, body, inf)).tolist()

    def solve(self, exact: bool = False) -> Solution:
        """Raises Infeasible or OutOfTime."""
        if exact and self.is_quadratic:
            return self._waking(self._solve_quadratic, blocks=True, has_ray=False)
        return self.solve_linear()

    def quadratic_form(self) -> tuple[Floats, Floats, Floats, Rows, Squares]:
        """Costs, bounds, rows and squares, without what is asleep and what only stands in for the squares."""
        awake = self.awake_arrays
        cost, lower, upper = awake.cost, awake.lower, awake.upper
        upper[self._above_squares] = cost[self._above_squares] = 0.0
        return cost, lower, upper, self.rows.pick(self._true_rows), self._squares

    @property
    def _true_rows(self) -> Ints:
        return np.setdiff1d(self._rows.awake, self._tangent_rows)

    def rough_duals(self) -> Floats | None:
        """A guess, from the first steps of an interior-point solve. The squares get tangents there."""
        (cost, lower, upper, rows, squares), duals = self.quadratic_form(), np.zeros(self.height)
        try:
            x, duals[self._true_rows] = solve_quadratic(cost, squares, rows, lower, upper, self.clock, True)
        except (SolveError, Infeasible):
            return None
        self.touch_squares(x)
        # A tangent that holds a square up has the dual of its column's cost.
        return np.pad(duals, (0, self.height - len(duals)), constant_values=1.0)

    def _solve_quadratic(self) -> Solution:
        (cost, lower, upper, rows, squares), kept = self.quadratic_form(), self._true_rows
        duals = np.zeros(self.height)
        x, duals[kept] = solve_quadratic(cost, squares, rows, lower, upper, self.clock)
        cost += squares.slope(x)
        if self.height <= _VERTEX_ROWS:
            # Where duals are not unique, interior ones can be far larger than any price.
            with suppress(SolveError, Infeasible):
                _, duals[kept] = Highs.of(cost, lower, upper, rows).solve(self.clock)
        return self._solution(self.with_true_squares(x), duals, cost)
