"""A program that grows while it is solved."""

from contextlib import suppress
from dataclasses import dataclass
from math import inf

import numpy as np
from scipy import sparse

from hourahead.solver.arrays import Flags, Floats, Ints, Sparse
from hourahead.solver.errors import SolveError
from hourahead.solver.methods.backends.clock import Clock
from hourahead.solver.methods.backends.highs import AT_BOUND, Basis, Highs, IntegerOutcome
from hourahead.solver.methods.backends.matrices import Linear, Rows, Squares, summing, widened
from hourahead.solver.methods.backends.quadratic import solve_quadratic
from hourahead.solver.methods.backends.subprograms import Arrays
from hourahead.solver.model.parts import Infeasible

_WAKING_COST = -1e-7
_VERTEX_ROWS = 10_000
"""Up to this size a quadratic program's duals are moved to a vertex."""


@dataclass(frozen=True)
class Solution:
    """A dual is the cost of raising a row's bounds, and a reduced cost that of raising a column's."""

    x: Floats
    duals: Floats
    reduced_costs: Floats
    objective: float


class Program:
    """Minimise linear costs and sums of squares, within bounds on rows and columns.

    A column that is asleep stays at 0 and out of the solver, until its reduced cost says that it pays.
    Each sum of squares has a column that lies above its tangents, so that a linear solve gives a lower
    bound; an exact solve uses the squares themselves.
    """

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self.offset = 0.0
        self.cost, self.lower, self.upper = np.zeros(0), np.zeros(0), np.zeros(0)
        self.row_lower, self.row_upper = np.zeros(0), np.zeros(0)
        self.period = np.zeros(0, dtype=np.intp)
        self._blocks: list[Sparse] = [sparse.csr_array((0, 0))]
        self._transposed: Sparse | None = None
        self._awake = np.zeros(0, dtype=np.intp)
        self._place = np.zeros(0, dtype=np.intp)
        self._squares = Squares(np.zeros(0), Linear(sparse.csr_array((0, 0)), np.zeros(0)), self._awake)
        self._above_squares = np.zeros(0, dtype=np.intp)
        self._tangent_rows: list[int] = []
        self._highs = Highs()

    @property
    def width(self) -> int:
        return len(self.cost)

    @property
    def height(self) -> int:
        return len(self.row_lower)

    @property
    def is_quadratic(self) -> bool:
        return len(self._squares) > 0

    @property
    def is_awake(self) -> Flags:
        return self._place >= 0

    @property
    def basis(self) -> Basis:
        own, columns = self._highs.basis, np.full(self.width, AT_BOUND)
        columns[self._awake] = own.columns
        return Basis(columns, own.rows)

    @basis.setter
    def basis(self, basis: Basis) -> None:
        basis = basis.grown(self.width, self.height)
        self._highs.basis = Basis(basis.columns[self._awake], basis.rows)

    @property
    def rows(self) -> Rows:
        if len(self._blocks) > 1 or self._blocks[0].shape[1] < self.width:
            self._blocks = [sparse.vstack([widened(block, self.width) for block in self._blocks], "csr")]
        return Rows(self._blocks[0], self.row_lower, self.row_upper)

    @property
    def arrays(self) -> Arrays:
        return Arrays(self.cost, self.lower, self.upper, self.rows)

    @property
    def steps(self) -> int:
        """Of the last linear solve."""
        return self._highs.steps

    def add_columns(
        self,
        cost: Floats,
        lower: Floats | float,
        upper: Floats | float,
        period: Ints | int = 0,
        asleep: Flags | bool = False,
    ) -> Ints:
        columns, zeros = self.width + np.arange(len(cost)), np.zeros(len(cost))
        self.cost = np.concatenate([self.cost, cost])
        self.lower = np.concatenate([self.lower, lower + zeros])
        self.upper = np.concatenate([self.upper, upper + zeros])
        self.period = np.concatenate([self.period, np.broadcast_to(period, len(cost))])
        self._place = np.concatenate([self._place, np.full(len(cost), -1)])
        self._transposed = None
        self._join(columns[~np.broadcast_to(asleep, len(cost))], None)
        return columns

    def add_rows(self, rows: Rows) -> Ints:
        added, matrix = self.height + np.arange(len(rows.lower)), widened(rows.matrix, self.width)
        self._blocks.append(matrix)
        self._transposed = None
        self.row_lower = np.concatenate([self.row_lower, rows.lower])
        self.row_upper = np.concatenate([self.row_upper, rows.upper])
        self._highs.add_rows(Rows(matrix[:, self._awake], rows.lower, rows.upper))
        return added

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

    def set_bounds(self, columns: Ints, lower: Floats | float, upper: Floats | float) -> None:
        self.lower[columns], self.upper[columns] = lower, upper
        awake = columns[self._place[columns] >= 0]
        self._highs.set_bounds(self._place[awake], self.lower[awake], self.upper[awake])

    def set_costs(self, columns: Ints, cost: Floats | float) -> None:
        self.cost[columns] = cost
        awake = columns[self._place[columns] >= 0]
        self._highs.set_costs(self._place[awake], self.cost[awake])

    def set_row_bounds(self, rows: Ints, lower: Floats | float, upper: Floats | float) -> None:
        self.row_lower[rows], self.row_upper[rows] = lower, upper
        self._highs.set_row_bounds(rows, self.row_lower[rows], self.row_upper[rows])

    def with_true_squares(self, x: Floats) -> Floats:
        """The point with each sum of squares at its true value."""
        x = np.pad(x, (0, self.width - len(x)))
        if self.is_quadratic:
            x[self._above_squares] = np.bincount(self._squares.group, self._squares.at(x))
        return x

    def value(self, x: Floats) -> float:
        return float(self.cost[: len(x)] @ x) + self.offset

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

    def solve(self, exact: bool = False, cutoff: float = inf) -> Solution:
        """Raises Infeasible or OutOfTime, or CutOff if the columns that are awake cost more than `cutoff`."""
        is_linear = not (exact and self.is_quadratic)
        while True:
            try:
                solution = self._solve_linear(cutoff) if is_linear else self._solve_quadratic()
            except Infeasible:
                if not self._wake_for_feasibility(is_linear):
                    raise
                continue
            if not self.wake(solution.reduced_costs < _WAKING_COST):
                return solution

    def _wake_for_feasibility(self, is_linear: bool) -> bool:
        """Wake the whole of each period in which a column could mend the contradiction."""
        if len(self._awake) == self.width:
            return False
        ray = self._highs.infeasibility_ray() if is_linear else None
        if ray is None:
            return self.wake(~self.is_awake)
        mending = (
            (np.abs(self.rows.matrix.T @ ray) > 1e-9 * np.abs(ray).max()) & ~self.is_awake & (self.upper > 0)
        )
        return self.wake(np.isin(self.period, self.period[mending]))

    def solve_integer(self, integers: Ints, start: Floats | None, slack: float) -> IntegerOutcome:
        """With all columns awake, so that the bound holds."""
        self.clock.left()
        highs = Highs.of(self.cost, self.lower, self.upper, self.rows)
        outcome = highs.solve_integer(self.clock, integers, start, slack)
        return IntegerOutcome(outcome.x, outcome.bound + self.offset)

    def _solve_linear(self, cutoff: float) -> Solution:
        x = np.zeros(self.width)
        x[self._awake], duals = self._highs.solve(self.clock, cutoff - self.offset)
        return self._solution(x, duals, self.cost)

    def quadratic_form(self) -> tuple[Floats, Floats, Floats, Rows, Squares]:
        """Costs, bounds, rows and squares, without what is asleep and what only stands in for the squares."""
        upper, cost = np.where(self.is_awake, self.upper, 0.0), self.cost.copy()
        upper[self._above_squares] = cost[self._above_squares] = 0.0
        return cost, self.lower, upper, self.rows.pick(self._true_rows), self._squares

    @property
    def _true_rows(self) -> Ints:
        return np.setdiff1d(np.arange(self.height), self._tangent_rows)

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
        (cost, _, upper, rows, squares), kept = self.quadratic_form(), self._true_rows
        duals = np.zeros(self.height)
        x, duals[kept] = solve_quadratic(cost, squares, rows, self.lower, upper, self.clock)
        cost += squares.slope(x)
        if self.height <= _VERTEX_ROWS:
            # Where duals are not unique, interior ones can be far larger than any price.
            with suppress(SolveError, Infeasible):
                _, duals[kept] = Highs.of(cost, self.lower, upper, rows).solve(self.clock)
        return self._solution(self.with_true_squares(x), duals, cost)

    def _solution(self, x: Floats, duals: Floats, slope: Floats) -> Solution:
        if self._transposed is None:
            self._transposed = self.rows.matrix.T
        return Solution(x, duals, slope - self._transposed @ duals, self.value(x))

    def wake(self, wanted: Flags) -> bool:
        """Whether any of these columns was asleep."""
        if len(self._awake) == self.width:
            return False
        columns = np.flatnonzero(wanted & (self._place < 0) & (self.upper > 0))
        if len(columns):
            self._join(columns, self.rows.matrix[:, columns])
        return len(columns) > 0

    def _join(self, columns: Ints, entries: Sparse | None) -> None:
        self._place[columns] = len(self._awake) + np.arange(len(columns))
        self._awake = np.concatenate([self._awake, columns])
        self._highs.add_columns(self.cost[columns], self.lower[columns], self.upper[columns], entries)
