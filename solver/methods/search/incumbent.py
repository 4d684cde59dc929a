"""The best plan that one master has found, and its prices."""

from collections.abc import Callable
from contextlib import suppress
from math import inf

import numpy as np

from hourahead.solver.arrays import Floats
from hourahead.solver.errors import SolveError
from hourahead.solver.methods.backends.clock import OutOfTime
from hourahead.solver.methods.benders.master import Master, Point
from hourahead.solver.methods.search.commitments import Commitments

Notify = Callable[[str, float, float], None]
"""Takes the phase, a plan's cost and a bound. Either may be infinite, or worse than one given before."""

_SEARCH_GAP, _FIRST_GAP = 1e-3, 5e-4
_PRICING_GAP = 2e-5
"""How closely a large case's cuts must describe its contingencies before their duals are prices."""
_COLD_PRICING_GAP = 1e-4
"""For a quadratic master, whose every round starts cold."""


class Incumbent:
    """`bound` is proven for the whole problem, by a master that has no integer columns."""

    def __init__(self, master: Master, gap: float, notify: Notify) -> None:
        self.master, self.gap, self.notify = master, gap, notify
        self.commitments = Commitments(master)
        self.best: Point | None = None
        self.bound = -inf
        self.is_priced = self.is_approximate = False
        self.tried: set[bytes] = set()
        self._priced: Point | None = None

    @property
    def cost(self) -> float:
        return inf if self.best is None else self.best.cost

    @property
    def pricing_gap(self) -> float:
        if self.master.is_small:
            return 0.0
        return min(_COLD_PRICING_GAP if self.master.program.is_quadratic else _PRICING_GAP, self.gap)

    @property
    def search_gap(self) -> float:
        """How closely cuts describe the contingencies while commitments are compared."""
        return max(min(self.gap / 10, _SEARCH_GAP), 1e-5)

    @property
    def first_gap(self) -> float:
        """In a large master, a tighter gap must not keep the first plan or its prices waiting."""
        return self.search_gap if self.master.is_small else max(self.search_gap, _FIRST_GAP)

    def try_commitment(self, commitment: Floats, phase: str) -> None:
        """Find the true cost of a commitment. The master keeps what it learns on the way."""
        before, is_new = self.cost, commitment.tobytes() not in self.tried
        self.tried.add(commitment.tobytes())
        self.commitments.fix(commitment)
        for point in self.master.improve(min(self.gap / 10, _SEARCH_GAP), exact=self.master.is_small):
            self._record(point, phase)
            if self.master.is_small:
                continue
            if point.bound > before:
                return
            if is_new and point.cost < before and point.is_within(self.first_gap):
                break
        if self.master.is_small:
            if is_new:
                self.master.program.touch_squares(point.x)
        elif self.cost < before:
            # Now, while the basis is warm: a large case may have no time for it at the end.
            self.price()
            assert self.best is not None
            self.master.program.touch_squares(self.best.x)

    def price(self) -> None:
        """Solve at the commitment that is fixed, until the duals are prices."""
        self.is_priced = False
        try:
            self._close_cuts(exact=not self.is_approximate)
        except SolveError:
            if self.is_approximate or not self.master.program.is_quadratic:
                raise
            # The interior-point solver has failed. Tangents describe the squares nearly as well.
            self.is_approximate = True
            self._close_cuts(exact=False)
        self.is_priced = True

    def finish(self) -> Point:
        """The best commitment's plan, as close to optimal as its duals need it or as time allows."""
        assert self.best is not None
        commitment = self.master.compiled.commitment(self.best.x)
        self.commitments.fix(commitment)
        if self._priced is not None and not np.array_equal(
            commitment, self.master.compiled.commitment(self._priced.x)
        ):
            self._priced, self.is_priced = None, False
        if not self.is_priced:
            with suppress(OutOfTime), self.master.clock.overtime():
                self.price()
        return self._priced or self.best

    def _close_cuts(self, exact: bool) -> None:
        is_whole_problem = not len(self.commitments.columns)
        for point in self.master.improve(self.pricing_gap, exact):
            if is_whole_problem:
                self.bound = max(self.bound, point.bound)
            self._record(point, "dispatch" if is_whole_problem else "prices")
            if point.cost - point.bound < inf:
                self._priced = point

    def _record(self, point: Point, phase: str) -> None:
        if point.cost < self.cost:
            self.best = point
        self.notify(phase, self.cost, self.bound)
