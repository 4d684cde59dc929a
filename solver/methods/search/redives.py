"""Better plans by diving again, with a part of the best plan's commitment kept.

A dive is quick in a warm master, and a matter of luck. Keeping what went well lets the luck add up.
"""

from contextlib import suppress
from itertools import cycle
from math import inf

import numpy as np

from hourahead.solver.arrays import Flags, Floats
from hourahead.solver.methods.search.incumbent import Incumbent
from hourahead.solver.model.parts import Infeasible

_WORTH = 1e-4
"""A new plan must save this part of the cost."""


class Redives:
    """The draws are seeded, so every run takes the same way."""

    def __init__(self, incumbent: Incumbent) -> None:
        self._incumbent, self._draw = incumbent, np.random.default_rng(0)
        self._kinds = cycle((self._everything, self._some_periods, self._some_units, self._some_periods))

    def try_one(self) -> bool:
        """Whether it gave a better plan."""
        incumbent, program = self._incumbent, self._incumbent.master.program
        commitments, before = incumbent.commitments, incumbent.cost
        if not commitments.on.size:
            return False
        commitments.free()
        if incumbent.best is not None:
            on = incumbent.best.x[commitments.on].round()
            kept = ~next(self._kinds)(on)
            program.set_bounds(commitments.on[kept], on[kept], on[kept])
        cutoff = before - _WORTH * abs(before) if before < inf else inf
        with suppress(Infeasible):
            start = program.solve_linear(blocks=False)
            if start.objective < cutoff:
                target = (start.objective + cutoff) / 2 if cutoff < inf else start.objective
                found = commitments.dive(start, target, inf, draw=self._draw, cutoff=cutoff)
                incumbent.try_commitment(found, "improving")
        return incumbent.cost < before

    def _everything(self, on: Floats) -> Flags:
        return np.ones(on.shape, dtype=bool)

    def _some_periods(self, on: Floats) -> Flags:
        """From a quarter to half of the horizon."""
        free, count = np.zeros(on.shape, dtype=bool), on.shape[1]
        width = int(self._draw.integers(count // 4, count // 2 + 1)) or 1
        first = int(self._draw.integers(-(width // 2), count - width // 2))
        free[:, max(first, 0) : first + width] = True
        return free

    def _some_units(self, on: Floats) -> Flags:
        """Half of all, and the small ones that are off, which can fill the holes that the others leave."""
        size = self._incumbent.commitments.size_mw
        is_spare = (on.max(axis=1) == 0) & (size <= np.median(size))
        return np.broadcast_to(((self._draw.random(len(on)) < 0.5) | is_spare)[:, None], on.shape)
