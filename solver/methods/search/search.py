"""The search for the best commitment, with a bound that holds for the whole problem."""

from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from math import inf

import numpy as np

from hourahead.solver.arrays import Floats
from hourahead.solver.errors import SolveError
from hourahead.solver.methods.backends.clock import OutOfTime
from hourahead.solver.methods.backends.program import Solution
from hourahead.solver.methods.benders.master import Master, is_within
from hourahead.solver.methods.benders.starting_basis import warm_up
from hourahead.solver.methods.benders.windows import widths
from hourahead.solver.methods.search.commitments import Watch
from hourahead.solver.methods.search.incumbent import Incumbent, Notify
from hourahead.solver.methods.search.lagrangian_bound import WindowBranching
from hourahead.solver.methods.search.warm_start import follow_warm_start
from hourahead.solver.model.parts import Infeasible

_FINEST_GAP = 1e-9
_HURRY, _LAST_BRANCH = 0.8, 0.9
"""As parts of the time limit: when a dive must end, and when branching must."""
_BRANCHING_ROWS = 15_000
"""A larger master is branched on in windows first."""


class Search:
    """`leader` has the best plan so far, and `bound` is proven. `failure` is what cut it short."""

    def __init__(self, master: Master, gap: float, notify: Notify) -> None:
        self.master, self.gap, self._notify = master, max(gap, _FINEST_GAP), notify
        self._own = Incumbent(master, self.gap, notify)
        self._incumbents, self._commitments = [self._own], self._own.commitments
        self.bound, self._hurry_at = -inf, _HURRY * master.clock.limit
        self.root: Solution | None = None
        self.failure: SolveError | Infeasible | None = None
        self._begun: WindowBranching | None = None

    @property
    def leader(self) -> Incumbent:
        return min(self._incumbents, key=lambda own: own.cost)

    @property
    def cost(self) -> float:
        return self.leader.cost

    @property
    def is_done(self) -> bool:
        return is_within(self.cost, self.bound, self.gap)

    def run(self) -> None:
        """Search until the gap closes or time runs out. Raises Infeasible if no plan exists."""
        try:
            with suppress(OutOfTime):
                self._run()
        except (SolveError, Infeasible) as failure:
            # A solver's failure does not take away a plan that holds.
            if self.cost == inf:
                raise
            self.failure = failure
        finally:
            if self._begun is not None:
                self._begun.stop()
        self.bound = max(self.bound, self._own.bound)

    def _run(self) -> None:
        if len(self._commitments.columns):
            self._commit()
        else:
            # An exact quadratic solve has no use for a basis.
            warm_up(self.master, needs_basis=not self.master.program.is_quadratic)
            self._own.price()

    def _commit(self) -> None:
        clock = self.master.clock
        with ThreadPoolExecutor(1) as pool:
            root = self._relax(self._start_warm(pool))
        if self.is_done:
            return
        # Settling and pricing a commitment can take two thirds as long as all this did.
        self._hurry_at = min(self._hurry_at, clock.limit - 2 / 3 * clock.now)
        # Even when time is up, the second core may have a bound to collect.
        with suppress(Infeasible, OutOfTime):
            self._dive(root, self._branch_beside)
        last = _LAST_BRANCH * clock.limit
        if self.cost == inf and self.master.model.ledger.penalty is None:
            # Perhaps no plan exists, and the proof can take longer than there is. Leave time to relax.
            last = (clock.now + clock.limit) / 2
        with clock.until(min(clock.deadline, last)):
            self._branch_in_windows()
            self._branch()

    def _start_warm(self, pool: ThreadPoolExecutor) -> Future[None] | None:
        """The second core follows the case's warm start, on a master of its own."""
        if self.master.model.horizon.case.warm_start is None:
            return None
        master = Master(self.master.compiled, self.master.clock.fork(), self.master.is_extensive)
        self._incumbents.append(Incumbent(master, self.gap, self._notify))
        return pool.submit(follow_warm_start, self._incumbents[-1], self._hurry_at)

    def _relax(self, warm: Future[None] | None) -> Solution:
        warm_up(self.master)
        for point in self.master.improve(max(self.gap / 10, 1e-5)):
            self._prove(point.bound, "relaxation")
            if warm is not None:
                # Waiting keeps the answer the same whichever core is faster.
                with self.master.clock.phase("warm start"):
                    warm.result()
                if self.is_done:
                    break
        self.root = point.solution
        return self.root

    def _prove(self, bound: float, phase: str) -> None:
        self.bound = max(self.bound, bound)
        self._notify(phase, inf, self.bound)

    def _dive(self, start: Solution, watch: Watch | None = None) -> None:
        target = self.bound + self.gap * abs(self.bound) if self.bound > -inf else start.objective
        self._notify("dive", self.cost, self.bound)
        commitment = self._commitments.dive(start, target, self._hurry_at, watch)
        self._own.try_commitment(commitment, "dive", self.cost)

    @property
    def _allowed(self) -> float:
        """The gap in $."""
        return self.gap * abs(self.cost if self.cost < inf else self.bound if self.bound > -inf else 0.0)

    @property
    def _widths(self) -> list[int]:
        """Of the windows that are worth branching in."""
        is_worth = self.master.program.height > _BRANCHING_ROWS and self.master.bounds_cost
        return widths(len(self.master.model.periods))[1:] if is_worth else []

    def _windows(self, start: Floats, width: int) -> WindowBranching:
        assert self.root is not None
        columns, slack = self._commitments.columns, self._allowed / 10
        return WindowBranching(self.master, columns, start, self.root.duals, width, slack)

    def _branch_beside(self, dived: Solution) -> None:
        """Once a dive costs too much to close the gap, the second core starts on the bound."""
        if self._begun is None and not is_within(dived.objective, self.bound, self.gap) and self._widths:
            clock = self.master.clock
            with clock.until(min(clock.deadline, _LAST_BRANCH * clock.limit)):
                self._begun = self._windows(self._commitments.rounded_up(dived.x), self._widths[0])

    def _branch_in_windows(self) -> None:
        clock, commitments = self.master.clock, self._commitments
        for width in self._widths:
            best, branching = self.leader.best, self._begun
            if self.is_done:
                return
            with clock.phase("branching"):
                if branching is None:
                    if best is None:
                        return
                    clock.left()
                    commitments.free()
                    branching = self._windows(self.master.compiled.commitment(best.x), width)
                found, self._begun = branching.finish(clock.deadline), None
            self._prove(found.bound, "branching")
            clock.left()
            if not self.is_done and best is not None and found.x is not None:
                self._mend(best.x, found.x)

    def _mend(self, plan: Floats, x: Floats) -> None:
        """Dive again, over what the best plan and the windows' own disagree on."""
        columns = self._commitments.on.ravel()
        agreed = columns[np.abs(x[columns] - plan[columns]) < 0.5]
        self._commitments.free()
        self.master.program.set_bounds(agreed, x[agreed].round(), x[agreed].round())
        with suppress(Infeasible):
            start = self.master.solve_within_limits()
            if start.objective < self.cost:
                self._dive(start)

    def _branch(self) -> None:
        """Branch and cut on the master. Each commitment that it returns adds the cuts that it lacked."""
        program, commitments = self.master.program, self._commitments
        while not self.is_done:
            commitments.free()
            is_bound, best = self.master.bounds_cost, self.leader.best
            start = self.master.compiled.commitment(best.x) if best else None
            with self.master.clock.phase("branching"):
                outcome = program.solve_integer(commitments.columns, start, 0.7 * self._allowed)
            if outcome.bound == inf:
                raise Infeasible
            self._prove(outcome.bound if is_bound else -inf, "branching")
            if outcome.x is None or self.is_done:
                break
            commitment, height = self.master.compiled.commitment(outcome.x), program.height
            is_new = commitment.tobytes() not in self._own.tried
            self.master.learn_from(outcome.x)
            with suppress(Infeasible), self.master.clock.until(self.master.clock.limit):
                self._own.try_commitment(commitment, "branching", self.cost)
            if not is_new and (program.height == height or not self.master.losses.is_convex):
                break
        if self.cost == inf:
            self.master.clock.left()
            raise SolveError("the search ended without a plan")
