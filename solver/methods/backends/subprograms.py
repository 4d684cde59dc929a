"""A linear program as plain arrays, and parts of it as programs of their own."""

from dataclasses import dataclass

import numpy as np

from hourahead.solver.arrays import Floats, Ints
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

    def excerpt(self, rows: Ints, columns: Ints, rest: Floats | None = None) -> Highs:
        """The other columns are held at `rest`, which is 0 at these."""
        own = self.rows.pick(rows)
        settled = 0.0 if rest is None else own.matrix @ rest
        own = Rows(own.matrix[:, columns], own.lower - settled, own.upper - settled)
        return Highs.of(self.cost[columns], self.lower[columns], self.upper[columns], own)


def solve_in_place(highs: Highs, rows: Ints, columns: Ints, basis: Basis, clock: Clock) -> Floats:
    """Solve an excerpt from its part of the whole program's basis, and write the new one back there."""
    if np.any(basis.rows[rows] != BASIC):
        highs.basis = Basis(basis.columns[columns], basis.rows[rows])
    x, _ = highs.solve(clock)
    found = highs.basis
    basis.columns[columns], basis.rows[rows] = found.columns, found.rows
    return x
