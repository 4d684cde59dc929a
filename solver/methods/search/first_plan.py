"""A plan in hand early, from the second core, in case time runs out before the search has one."""

import threading
from contextlib import suppress
from math import inf

import numpy as np

from hourahead.solver.errors import SolveError
from hourahead.solver.methods.backends.clock import OutOfTime
from hourahead.solver.methods.backends.linear import Solution
from hourahead.solver.methods.benders.master import Master, Point
from hourahead.solver.methods.benders.starting_basis import warm_up
from hourahead.solver.methods.search.incumbent import Incumbent, Notify
from hourahead.solver.methods.search.relax_and_fix import RelaxAndFix
from hourahead.solver.methods.search.search import Search
from hourahead.solver.model.parts import Infeasible

_DELAYS = (0.1, 0.5)
"""It begins if the search has no relaxation, or no plan, by these parts of the limit."""
_PATIENCE = (0.35, 0.7)
"""It is priced if that still holds at these."""


class FirstPlan:
    """It has a master of its own, so the search takes the same path with it or without."""

    def __init__(self, main: Search, notify: Notify) -> None:
        self._main, self._notify, self._stopped = main, notify, threading.Event()
        self._clock = main.master.clock.fork(in_overtime=True)
        self._deadline_lock = threading.Lock()
        self.incumbent: Incumbent | None = None
        self._thread = threading.Thread(target=self._run, name="first plan")
        self._thread.start()

    def stop(self, wait_for_plan: bool) -> None:
        """A plan that is nearly there is worth a late answer."""
        if not wait_for_plan or self.incumbent is not None:
            self._end_by(-inf)
        self._stopped.set()
        self._thread.join()

    def _end_by(self, deadline: float) -> None:
        """Both threads bring the deadline forward, and neither may undo the other's."""
        with self._deadline_lock:
            self._clock.deadline = min(self._clock.deadline, deadline)

    def _run(self) -> None:
        clock, compiled = self._clock, self._main.master.compiled
        with suppress(OutOfTime, Infeasible, SolveError):
            self._wait_until_needed()
            master = Master(compiled, clock, extensive=False)
            x, cost = RelaxAndFix(master).run(between=self._wait_until_needed)
            incumbent = Incumbent(master, self._main.gap, self._notify)
            incumbent.best = Point(Solution(x, np.zeros(0), np.zeros(0), cost), x, cost, -inf)
            self.incumbent = incumbent
            self._main.master.clock.spent["first plan"] = clock.now
            self._notify("first plan", cost, -inf)
            if self._is_behind(_PATIENCE):
                self._end_by(clock.limit)
                incumbent.commitments.fix(compiled.commitment(x))
                warm_up(master)
                incumbent.price()

    def _wait_until_needed(self) -> None:
        """A search that has caught up gets the second core back. Raises OutOfTime once it has a plan."""
        if not self._is_behind(_DELAYS) and self._main.cost < inf:
            raise OutOfTime
        self._clock.left()

    def _is_behind(self, shares: tuple[float, float]) -> bool:
        """Wait and see. False as soon as the search has ended."""
        for share in shares:
            if self._stopped.wait(share * self._clock.limit - self._clock.now) or self._main.cost < inf:
                return False
            if self._main.root is None:
                break
        return True
