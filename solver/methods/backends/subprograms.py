"""A linear program as plain arrays, and parts of it as programs of their own."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hourahead.solver.arrays import Flags, Floats, Ints, Sparse
from hourahead.solver.methods.backends.clock import Clock
from hourahead.solver.methods.backends.highs import BASIC, Basis, Highs
from hourahead.solver.methods.backends.matrices import Rows


@dataclass(frozen=True)
class Arrays:
    """Minimise cost·x, within bounds on the columns and the rows."""

    cost: Floats
    lower: Floats
    upper: Floats
    rows: Rows

    def subprogram(self, own: Flags, free: Flags | bool = True, held: Flags | None = None) -> "Subprogram":
        """The rows that have entries in the `own` columns, and elsewhere only in those that are `held`.

        It chooses those of its own columns that are `free`, and leaves the others at 0.
        """
        entries = self._entries_in(own)
        known = entries if held is None else entries + self._entries_in(held)
        is_bounded = np.isfinite(self.rows.lower) | np.isfinite(self.rows.upper)
        is_within = (entries > 0) & (known == np.diff(self.rows.matrix.indptr)) & is_bounded
        return Subprogram(self, np.flatnonzero(is_within), np.flatnonzero(own & free))

    def _entries_in(self, columns: Flags) -> Ints:
        return np.bincount(self._by_column[:, columns].indices, minlength=len(self.rows.lower))

    @cached_property
    def _by_column(self) -> Sparse:
        return self.rows.matrix.tocsc()


@dataclass(frozen=True)
class Subprogram:
    """Some rows and columns of the `whole`."""

    whole: Arrays
    rows: Ints
    columns: Ints

    def in_highs(self, x: Floats | None = None) -> Highs:
        """The other columns are held at x, which is 0 in its own, or else at 0."""
        whole, columns = self.whole, self.columns
        own = whole.rows.pick(self.rows)
        settled = 0.0 if x is None else own.matrix @ x
        own = Rows(own.matrix[:, columns], own.lower - settled, own.upper - settled)
        return Highs.of(whole.cost[columns], whole.lower[columns], whole.upper[columns], own)

    def solve(self, basis: Basis, clock: Clock, x: Floats | None = None) -> tuple[Floats, Floats, int]:
        """Its columns, its duals and their steps. It starts from its part of the basis, and updates it."""
        highs, rows, columns = self.in_highs(x), self.rows, self.columns
        if np.any(basis.rows[rows] != BASIC):
            highs.basis = Basis(basis.columns[columns], basis.rows[rows])
        values, duals = highs.solve(clock)
        found = highs.basis
        basis.columns[columns], basis.rows[rows] = found.columns, found.rows
        return values, duals, highs.steps
