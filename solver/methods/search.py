"""The search for the best commitment, with a bound that holds for the whole problem."""

from collections.abc import Callable
from contextlib import suppress
from math import inf

from solver.arrays import Floats
from solver.errors import SolveError
from solver.methods.clock import OutOfTime
from solver.methods.commitments import Commitments
from solver.methods.master import Master, Point
from solver.model.parts import Infeasible

Notify = Callable[[str, float, float], None]
"""Takes the phase, the best cost and the bound."""

_FINEST_GAP = 1e-9
_PRICING_GAP = 2e-5
"""How closely a large case's cuts must describe its contingencies before their duals are prices."""


class Search:
    """`best` is the best plan so far, and `bound` is proven."""

    def __init__(self, master: Master, gap: float, notify: Notify) -> None:
        self.master, self._gap, self._notify = master, max(gap, _FINEST_GAP), notify
        self.commitments = Commitments(master)
        self.best: Point | None = None
        self._last: Point | None = None
        self.bound = -inf
        self._tried: set[bytes] = set()

    @property
    def cost(self) -> float:
        return inf if self.best is None else self.best.cost

    @property
    def is_done(self) -> bool:
        return self.best is not None and self.cost - self.bound <= self._gap * abs(self.cost) + 1e-7

    @property
    def plan(self) -> Point:
        assert self.best is not None
        return self.best

    @property
    def pricing_gap(self) -> float:
        return 0.0 if self.master.is_small else _PRICING_GAP

    def run(self, deadline: float) -> None:
        """Search until the gap closes or, once there is a plan, until the deadline.

        Raises Infeasible if no plan exists, and OutOfTime if none was found.
        """
        try:
            if not len(self.commitments.columns):
                self._dispatch()
            else:
                root = self._relax()
                with suppress(Infeasible):
                    self._try(self.commitments.dive(root.x), "dive")
                with self.master.clock.until(deadline):
                    self._branch()
        except OutOfTime:
            if self.best is None:
                raise
        if self.best is None:
            raise SolveError("the search ended without a plan")

    def finish(self) -> Point:
        """The best commitment's plan, as close to optimal as its duals need it or as time allows."""
        point = self.plan
        if not len(self.commitments.columns) and self._last is not None and self._last.cost < inf:
            return self._last
        self.commitments.fix(point.x[self.commitments.columns].round())
        with suppress(OutOfTime):
            for better in self.master.improve(self.pricing_gap, exact=True):
                self._record(better, "prices")
                if better.cost - better.bound <= point.cost - point.bound + 1e-7 * abs(point.cost):
                    point = better
        return point

    def _dispatch(self) -> None:
        """With nothing to commit, the relaxation is the problem."""
        for point in self.master.improve(min(self._gap, self.pricing_gap), exact=True):
            self.bound = max(self.bound, point.bound)
            self._record(point, "dispatch")
        self._last = point

    def _relax(self) -> Point:
        for point in self.master.improve(max(self._gap / 10, 1e-5)):
            self.bound = max(self.bound, point.bound)
            self._notify("relaxation", self.cost, self.bound)
        return point

    def _try(self, commitment: Floats, phase: str) -> None:
        """Find the true cost of a commitment. The master keeps what it learns on the way."""
        self.commitments.fix(commitment)
        for point in self.master.improve(self._gap / 10, exact=True):
            self._record(point, phase)
        if commitment.tobytes() not in self._tried:
            self._tried.add(commitment.tobytes())
            self.master.program.touch_squares(point.x)

    def _record(self, point: Point, phase: str) -> None:
        if point.cost < self.cost:
            self.best = point
        self._notify(phase, self.cost, self.bound)

    def _branch(self) -> None:
        """Branch and cut on the master. Each commitment that it returns adds the cuts that it lacked."""
        program = self.master.program
        while not self.is_done:
            self.commitments.free()
            slack = (
                0.7 * self._gap * abs(self.cost if self.best else self.bound if self.bound > -inf else 0.0)
            )
            is_bound = self.master.bounds_cost
            with self.master.clock.phase("branching"):
                outcome = program.solve_integer(self.commitments.columns, None, slack)
            if outcome.bound == inf and self.best is None:
                raise Infeasible
            if is_bound:
                self.bound = max(self.bound, min(outcome.bound, self.cost))
            self._notify("branching", self.cost, self.bound)
            if outcome.x is None or self.is_done:
                return
            commitment, height = outcome.x[self.commitments.columns].round(), program.height
            is_new = commitment.tobytes() not in self._tried
            self.master.learn_from(outcome.x)
            with suppress(Infeasible):
                self._try(commitment, "branching")
            if not is_new and program.height == height:
                return
            self._tried.add(commitment.tobytes())
