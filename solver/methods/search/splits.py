"""A small tree of branches on the warm master, split where a large unit is partly on for long.

A few such units make most of a relaxation's gap. HiGHS cannot know which, and begins cold.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from heapq import heappop, heappush
from itertools import groupby
from math import inf

import numpy as np

from hourahead.solver.arrays import Floats
from hourahead.solver.methods.backends.linear import Solution
from hourahead.solver.methods.benders.tightening import WHOLE
from hourahead.solver.methods.search.incumbent import Incumbent
from hourahead.solver.model.parts import Infeasible

_MOST_SPLITS, _SPLITS_A_DIVE = 150, 6
_START_PERIODS = 4
"""A part of a start weighs as much as being partly on for so many periods."""
_WORTH = 1e-4


@dataclass(frozen=True, order=True)
class _Node:
    """`column` is the one to split on. A node without one has no unit that is partly on."""

    bound: float
    held: Mapping[int, float] = field(compare=False)
    column: int | None = field(compare=False)


class Splits:
    """For a master whose objective is a bound, and that has a plan."""

    def __init__(self, incumbent: Incumbent) -> None:
        self._incumbent, self._master, self._commitments = incumbent, incumbent.master, incumbent.commitments
        self._open: list[_Node] = []

    def bounds(self) -> Iterator[float]:
        """What is proven after each split. The lowest node is split first, so the bound never falls."""
        self._add({}, -inf, dives=False)
        for count in range(1, _MOST_SPLITS + 1):
            if not self._open or (column := self._open[0].column) is None:
                return
            node = heappop(self._open)
            for value in (0.0, 1.0):
                self._add({**node.held, column: value}, node.bound, dives=count % _SPLITS_A_DIVE == 0)
            yield min(self._open[0].bound if self._open else inf, self._incumbent.cost)

    def _add(self, held: Mapping[int, float], least: float, dives: bool) -> None:
        self._commitments.free()
        values = np.array(list(held.values()))
        self._master.program.set_bounds(np.array(list(held), dtype=np.intp), values, values)
        try:
            solution = self._master.solve_within_limits()
        except Infeasible:
            return
        node = _Node(max(solution.objective, least), held, self._most_doubtful(solution.x))
        heappush(self._open, node)
        if dives or node.column is None:
            self._dive(solution)

    def _dive(self, start: Solution) -> None:
        cutoff = self._incumbent.cost - _WORTH * abs(self._incumbent.cost)
        if start.objective < cutoff:
            with suppress(Infeasible):
                found = self._commitments.dive(start, (start.objective + cutoff) / 2, inf, cutoff=cutoff)
                self._incumbent.try_commitment(found, "improving")

    def _most_doubtful(self, x: Floats) -> int | None:
        """The middle of the heaviest stretch at one fraction, since fixing that moves all of it."""
        columns, heaviest, chosen = self._commitments.on, 0.0, None
        fractions = np.minimum(x[columns], 1 - x[columns])
        for unit in np.flatnonzero((fractions > WHOLE).any(axis=1)):
            for _, group in groupby(range(columns.shape[1]), x[columns[unit]].round(3).__getitem__):
                stretch = list(group)
                middle = stretch[len(stretch) // 2]
                mw = fractions[unit, middle] * self._commitments.size_mw[unit]
                if (
                    fractions[unit, middle] > WHOLE
                    and (own := mw * (len(stretch) + _START_PERIODS)) > heaviest
                ):
                    heaviest, chosen = own, int(columns[unit, middle])
        return chosen
