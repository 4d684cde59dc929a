"""The search for the best commitment, with a bound that holds for the whole problem."""

from collections.abc import Callable
from contextlib import suppress
from math import inf

import numpy as np

from solver.arrays import Floats
from solver.errors import SolveError
from solver.methods.bounds import bound_by_windows
from solver.methods.clock import OutOfTime
from solver.methods.commitments import Commitments
from solver.methods.master import Master, Point
from solver.methods.program import Solution
from solver.methods.windows import widths
from solver.model.parts import Infeasible

Notify = Callable[[str, float, float], None]
"""Takes the phase, the best cost and the bound."""

_FINEST_GAP = 1e-9
_PRICING_GAP = 2e-5
"""How closely a large case's cuts must describe its contingencies before their duals are prices."""
_COLD_PRICING_GAP = 1e-4
"""For a quadratic master, whose every round starts cold."""
_HURRY, _LAST_BRANCH = 0.8, 0.9
"""As parts of the time limit: when a dive must end, and when branching must."""
_BRANCHING_ROWS = 15_000
"""A larger master is branched on in windows first."""


class Search:
    """`best` is the best plan so far, and `bound` is proven."""

    def __init__(self, master: Master, gap: float, notify: Notify) -> None:
        self.master, self.gap, self._notify = master, max(gap, _FINEST_GAP), notify
        self.commitments = Commitments(master)
        self.best: Point | None = None
        self.bound = -inf
        self.root: Solution | None = None
        self.is_priced, self.is_approximate, self._hurry_at = False, False, inf
        self._priced: Point | None = None
        self._tried: set[bytes] = set()

    @property
    def cost(self) -> float:
        return inf if self.best is None else self.best.cost

    @property
    def is_done(self) -> bool:
        return self.best is not None and self.cost - self.bound <= self.gap * abs(self.cost) + 1e-7

    @property
    def pricing_gap(self) -> float:
        if self.master.is_small:
            return 0.0
        return min(_COLD_PRICING_GAP if self.master.program.is_quadratic else _PRICING_GAP, self.gap)

    def run(self) -> None:
        """Search until the gap closes or time runs out. Raises Infeasible if no plan exists."""
        try:
            with suppress(OutOfTime):
                self._run()
        except SolveError:
            # A solver's failure does not take away a plan that holds.
            if self.best is None:
                raise

    def _run(self) -> None:
        if len(self.commitments.columns):
            self.master.warm_up()
            self._commit()
        else:
            # An exact quadratic solve has no use for a basis.
            self.master.warm_up(widest=6 if self.master.program.is_quadratic else inf)
            self.price(is_bound=True)

    def finish(self) -> Point:
        """The best commitment's plan, as close to optimal as its duals need it or as time allows."""
        assert self.best is not None
        commitment = self._commitment(self.best)
        self.commitments.fix(commitment)
        if self._priced is not None and not np.array_equal(commitment, self._commitment(self._priced)):
            self._priced, self.is_priced = None, False
        if not self.is_priced:
            with suppress(OutOfTime), self.master.clock.until(self.master.clock.overtime):
                self.price()
        return self._priced or self.best

    def try_commitment(self, commitment: Floats, phase: str) -> None:
        """Find the true cost of a commitment. The master keeps what it learns on the way."""
        before, is_new = self.cost, commitment.tobytes() not in self._tried
        self._tried.add(commitment.tobytes())
        self.commitments.fix(commitment)
        for point in self.master.improve(self.gap / 10, exact=self.master.is_small):
            self._record(point, phase)
            if point.bound > before and not self.master.is_small:
                return
        if self.master.is_small:
            if is_new:
                self.master.program.touch_squares(point.x)
        elif self.cost < before:
            # Now, while the basis is warm: a large case may have no time for it at the end.
            self.price()
            assert self.best is not None
            self.master.program.touch_squares(self.best.x)

    def _commitment(self, point: Point) -> Floats:
        return np.where(point.x[self.commitments.columns] > 0.5, 1.0, 0.0)

    def _record(self, point: Point, phase: str) -> None:
        if point.cost < self.cost:
            self.best = point
        self._notify(phase, self.cost, self.bound)

    def price(self, is_bound: bool = False) -> None:
        """Solve at the commitment that is fixed, until the duals are prices."""
        self.is_priced = False
        try:
            self._close_cuts(is_bound, exact=not self.is_approximate)
        except SolveError:
            if self.is_approximate or not self.master.program.is_quadratic:
                raise
            # The interior-point solver has failed. Tangents describe the squares nearly as well.
            self.is_approximate = True
            self._close_cuts(is_bound, exact=False)
        self.is_priced = True

    def _close_cuts(self, is_bound: bool, exact: bool) -> None:
        for point in self.master.improve(self.pricing_gap, exact):
            if is_bound:
                self.bound = max(self.bound, point.bound)
            self._record(point, "dispatch" if is_bound else "prices")
            if point.cost - point.bound < inf:
                self._priced = point

    def _commit(self) -> None:
        clock = self.master.clock
        for point in self.master.improve(max(self.gap / 10, 1e-5)):
            self.bound = max(self.bound, point.bound)
            self._notify("relaxation", self.cost, self.bound)
        self.root = root = point.solution
        # Settling and pricing a commitment can take two thirds as long as all this did.
        self._hurry_at = min(_HURRY * clock.limit, clock.limit - 2 / 3 * clock.now)
        basis = self.master.program.basis
        if self.commitments.follow_warm_start():
            with suppress(Infeasible):
                self._dive(self.master.solve_within_limits(), "warm start")
            if self.is_done:
                return
            self.commitments.free()
            self.master.program.basis = basis
        with suppress(Infeasible):
            self._dive(root, "dive")
        last = _LAST_BRANCH * clock.limit
        if self.best is None and self.master.model.ledger.penalty is None:
            # Perhaps no plan exists, and the proof can take longer than there is. Leave time to relax.
            last = (clock.now + clock.limit) / 2
        with clock.until(min(clock.deadline, last)):
            if self.master.program.height > _BRANCHING_ROWS:
                self._branch_in_windows(root)
            self._branch()

    def _dive(self, start: Solution, phase: str) -> None:
        target = self.bound + self.gap * abs(self.bound) if self.bound > -inf else start.objective
        self._notify(phase, self.cost, self.bound)
        self.try_commitment(self.commitments.dive(start, target, self._hurry_at), phase)

    @property
    def _allowed(self) -> float:
        """The gap in $."""
        return self.gap * abs(self.cost if self.best else self.bound if self.bound > -inf else 0.0)

    def _branch_in_windows(self, root: Solution) -> None:
        master, commitments = self.master, self.commitments
        for width in widths(len(master.model.periods))[1:]:
            if self.is_done or self.best is None or not master.bounds_cost:
                return
            commitments.free()
            with master.clock.phase("branching"):
                found = bound_by_windows(
                    master.program, commitments.columns, self.best.x, root.duals, width, self._allowed / 10
                )
            self.bound = max(self.bound, min(found.bound, self.cost))
            self._notify("branching", self.cost, self.bound)
            if not self.is_done and found.x is not None:
                self._mend(found.x)

    def _mend(self, x: Floats) -> None:
        """Dive again, over what the best plan and the windows' own disagree on."""
        assert self.best is not None and self.root is not None
        columns = self.commitments.on.ravel()
        agreed = columns[np.abs(x[columns] - self.best.x[columns]) < 0.5]
        self.master.program.set_bounds(agreed, x[agreed].round(), x[agreed].round())
        with suppress(Infeasible):
            start = self.master.solve_within_limits()
            if start.objective < self.cost:
                self._dive(start, "dive")

    def _branch(self) -> None:
        """Branch and cut on the master. Each commitment that it returns adds the cuts that it lacked."""
        program, columns = self.master.program, self.commitments.columns
        while not self.is_done:
            self.commitments.free()
            is_bound, start = self.master.bounds_cost, self._commitment(self.best) if self.best else None
            with self.master.clock.phase("branching"):
                outcome = program.solve_integer(columns, start, 0.7 * self._allowed)
            if outcome.bound == inf and self.best is None:
                raise Infeasible
            if is_bound and outcome.bound < inf:
                self.bound = max(self.bound, min(outcome.bound, self.cost))
            self._notify("branching", self.cost, self.bound)
            if outcome.x is None or self.is_done:
                break
            commitment, height = outcome.x[columns].round() + 0.0, program.height
            is_new = commitment.tobytes() not in self._tried
            self.master.learn_from(outcome.x)
            with suppress(Infeasible), self.master.clock.until(self.master.clock.limit):
                self.try_commitment(commitment, "branching")
            if not is_new and program.height == height:
                break
        if self.best is None:
            self.master.clock.left()
            raise SolveError("the search ended without a plan")
