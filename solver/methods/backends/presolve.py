"""Rows that only bound or fix columns, taken out before an interior-point solve.

At a fixed commitment they are half of the master. Those of a unit that is off leave it no interior at all.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hourahead.solver.arrays import Floats, Ints, Sparse
from hourahead.solver.methods.backends.matrices import ROUNDING, Rows, as_bounds
from hourahead.solver.model.parts import Infeasible

_CONTRADICTION = 1e-7


@dataclass(frozen=True)
class _Holding:
    """Rows that hold these `entries`' columns at a bound: from above if `sign` is 1, or else from below."""

    rows: Ints
    entries: Sparse
    sign: int


class Presolved:
    """`lower` and `upper` are the tightened bounds, and `kept` the rows that they do not imply."""

    def __init__(self, rows: Rows, lower: Floats, upper: Floats) -> None:
        self._rows, self.lower, self.upper = rows, lower.copy(), upper.copy()
        self._positive, self._negative = rows.matrix.maximum(0), rows.matrix.minimum(0)
        self._steps: list[_Holding] = []
        self.kept = np.ones(len(rows.lower), dtype=bool)
        while self._take_bounds() | self._fix_forced(1) | self._fix_forced(-1):
            pass
        self.kept &= (self._extreme(1) < rows.lower) | (self._extreme(-1) > rows.upper)

    def all_duals(self, of_kept: Floats, slope: Floats) -> Floats:
        """Each row that was taken out gets back the reduced cost of the bound that it became."""
        matrix, duals = self._rows.matrix, np.zeros(len(self.kept))
        duals[self.kept] = of_kept
        reduced = slope - matrix.T @ duals
        for step in reversed(self._steps):
            ratios = step.sign * reduced[step.entries.indices] / step.entries.data
            own = step.sign * np.minimum(np.minimum.reduceat(ratios, step.entries.indptr[:-1]), 0.0)
            duals[step.rows] += own
            reduced -= matrix[step.rows].T @ own
        return duals

    def _extreme(self, sign: int) -> Floats:
        """Each row's least value within the bounds, or with a `sign` of -1 its greatest."""
        low, high = (self.lower, self.upper)[::sign]
        values: Floats = self._positive @ low + self._negative @ high
        return values

    def _open(self) -> Rows:
        """The rows without the columns that are fixed."""
        is_free, rows = self.lower < self.upper, self._rows
        matrix = (rows.matrix @ sparse.diags_array(is_free.astype(float))).tocsr()
        matrix.eliminate_zeros()
        settled = rows.matrix @ np.where(is_free, 0.0, self.lower)
        return Rows(matrix, rows.lower - settled, rows.upper - settled)

    def _take_bounds(self) -> bool:
        rows = self._open()
        single = np.flatnonzero(self.kept & (np.diff(rows.matrix.indptr) == 1))
        rows, self.kept[single] = rows.pick(single), False
        columns, low, high = as_bounds(rows)
        for side, bounds, ends in ((1, self.upper, high), (-1, self.lower, low)):
            tightest_first = np.argsort(side * ends, kind="stable")
            best = tightest_first[np.unique(columns[tightest_first], return_index=True)[1]]
            best = best[side * ends[best] < side * bounds[columns[best]]]
            bounds[columns[best]] = ends[best]
            for sign in (1, -1):
                self._hold(single, rows.matrix, best[sign * side * rows.matrix.data[best] > 0], sign)
        if np.any(self.lower > self.upper + _CONTRADICTION):
            raise Infeasible
        self.upper = np.where(self.upper < self.lower + ROUNDING, self.lower, self.upper)
        return len(single) > 0

    def _fix_forced(self, sign: int) -> bool:
        """A row that holds only with every column at one end fixes them all."""
        matrix, end = self._open().matrix, self._rows.upper if sign > 0 else self._rows.lower
        is_full = sign * self._extreme(sign) >= sign * end - ROUNDING
        forcing = np.flatnonzero(self.kept & is_full & (np.diff(matrix.indptr) > 0))
        self._hold(np.arange(len(end)), matrix, forcing, sign)
        entries = matrix[forcing]
        at = np.where(sign * entries.data > 0, self.lower[entries.indices], self.upper[entries.indices])
        self.lower[entries.indices] = self.upper[entries.indices] = at
        return len(forcing) > 0

    def _hold(self, rows: Ints, matrix: Sparse, which: Ints, sign: int) -> None:
        if len(which):
            self._steps.append(_Holding(rows[which], matrix[which], sign))
