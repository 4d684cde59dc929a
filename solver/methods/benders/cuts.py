"""Rows that stand in the master for contingency states, and what their duals mean for those states."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import inf

import numpy as np
from scipy import sparse

from hourahead.solver.arrays import Floats, Ints
from hourahead.solver.methods.backends.matrices import Rows
from hourahead.solver.methods.backends.program import Program
from hourahead.solver.methods.benders.state_views import NetworkDuals
from hourahead.solver.model.horizon import State

_NEGLIGIBLE = 1e-9

Source = tuple[State, float, NetworkDuals]
"""A state's duals, and the factor at which they went into a row."""


@dataclass(frozen=True)
class Cut:
    """Σ values·x[columns] ≥ least. A column may occur more than once."""

    columns: Ints
    values: Floats
    least: float
    sources: Sequence[Source]


class CutPool:
    """Collects cuts, and adds them to the program together."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._waiting: list[Cut] = []
        self._sources: dict[int, Sequence[Source]] = {}

    def __len__(self) -> int:
        return len(self._waiting) + len(self._sources)

    def add(self, cut: Cut) -> None:
        self._waiting.append(cut)

    def flush(self) -> bool:
        cuts, self._waiting = self._waiting, []
        if not cuts:
            return False
        starts = np.cumsum([0] + [len(cut.columns) for cut in cuts])
        entries = np.concatenate([cut.values for cut in cuts]), np.concatenate([cut.columns for cut in cuts])
        matrix = sparse.csr_array((*entries, starts), shape=(len(cuts), self._program.width))
        matrix.sum_duplicates()
        matrix.data[np.abs(matrix.data) < _NEGLIGIBLE] = 0.0
        matrix.eliminate_zeros()
        rows = self._program.add_rows(
            Rows(matrix, np.array([cut.least for cut in cuts]), np.full(len(cuts), inf))
        )
        self._sources.update(zip(rows.tolist(), (cut.sources for cut in cuts), strict=True))
        return True

    def release(self, periods: int) -> None:
        """Lift the cuts that come from the states of the first periods."""
        rows = [row for row, sources in self._sources.items() if sources and sources[0][0].period < periods]
        self._program.set_row_bounds(np.array(rows, dtype=np.intp), -inf, inf)

    def state_duals(self, duals: Floats) -> Iterator[Source]:
        """A state's duals in the whole problem are those in its cuts, weighted by the cuts' own."""
        for row, sources in self._sources.items():
            if row < len(duals) and duals[row]:
                for state, factor, network in sources:
                    yield state, factor * duals[row], network
