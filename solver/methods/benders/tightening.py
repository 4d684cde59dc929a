"""Rows that every plan keeps and that a relaxation breaks. Each joins the master when it is first broken."""

from collections.abc import Iterator
from math import inf

import numpy as np
from scipy import sparse

from hourahead.solver.arrays import Floats, Ints
from hourahead.solver.methods.backends.matrices import Rows, stacked
from hourahead.solver.methods.backends.program import Program
from hourahead.solver.methods.benders.compiled import Compiled
from hourahead.solver.model.trajectories import trajectory_rows

WHOLE = 1e-6
"""A unit within this of 0 or 1 is wholly off or on."""
_BROKEN_MW, _BROKEN_STARTS = 1e-2, 1e-3


class Tightening:
    def __init__(self, compiled: Compiled, program: Program) -> None:
        self._compiled, self._program = compiled, program
        self._on = compiled.on.reshape(-1, len(compiled.model.periods))
        self._waiting: dict[int, Rows] = {}
        self._added, self._ends = np.zeros(0, dtype=np.intp), np.zeros(0)

    def watch(self, x: Floats) -> bool:
        """Add the rows that x breaks."""
        on, x, found = x[self._on], x[: self._compiled.matrices.width], []
        for unit in np.flatnonzero((np.minimum(on, 1 - on) > WHOLE).any(axis=1)).tolist():
            rows = self._trajectories(unit)
            if (is_broken := rows.matrix @ x > rows.upper + _BROKEN_MW).any():
                found.append(rows.pick(is_broken))
                self._waiting[unit] = rows.pick(~is_broken)
            found += self._reused_stops(unit, x)
        if found:
            rows = stacked(found)
            self._added = np.r_[self._added, self._program.add_rows(rows)]
            self._ends = np.r_[self._ends, rows.upper]
        return bool(found)

    def loosen(self, by: float) -> None:
        """At a fixed commitment they must not bind, or they would take the duals that are prices."""
        self._program.set_row_bounds(self._added, -inf, self._ends + by)

    def with_all(self, rows: Rows, units: Ints) -> Rows:
        """The master's rows, and those of these units that it lacks."""
        return stacked([rows, *map(self._trajectories, units.tolist())])

    def _trajectories(self, unit: int) -> Rows:
        if unit not in self._waiting:
            model = self._compiled.model
            body = self._compiled.matrices.linear(trajectory_rows(model, model.choices[unit]))
            self._waiting[unit] = Rows.between(-inf, body, 0.0)
        return self._waiting[unit]

    def _reused_stops(self, unit: int, x: Floats) -> Iterator[Rows]:
        """A stop makes one start warm, however many follow within a tier's hours.

        So the tier's rows of successive periods may be summed with each stop counted once.
        """
        for tier in self._compiled.start_tiers[unit]:
            rows = self._compiled.matrices.rows.matrix[tier]
            columns = np.unique(rows.indices)
            dense, sums = rows[:, columns].toarray(), []
            for first in np.flatnonzero(dense.clip(min=0) @ x[columns] > _BROKEN_STARTS).tolist():
                summed = dense[first:].cumsum(axis=0).clip(min=-1)
                excess = (summed @ x[columns]).round(9)
                if excess.max() > _BROKEN_STARTS:
                    sums.append(summed[excess.argmax()])
            if sums:
                own = sparse.csr_array(np.array(sums))
                matrix = sparse.csr_array((own.data, columns[own.indices], own.indptr), (len(sums), len(x)))
                yield Rows(matrix, np.full(len(sums), -inf), np.zeros(len(sums)))
