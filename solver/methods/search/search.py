"""The search for the best commitment, with a bound that holds for the whole problem."""

from contextlib import ExitStack, closing, suppress
from math import inf

import numpy as np

from hourahead.solver.arrays import Floats
from hourahead.solver.errors import SolveError
from hourahead.solver.methods.backends.clock import OutOfTime
from hourahead.solver.methods.backends.highs import Effort, IntegerOutcome
from hourahead.solver.methods.backends.linear import Solution
from hourahead.solver.methods.benders.master import Master, is_refuted, is_within
from hourahead.solver.methods.benders.starting_basis import warm_up
from hourahead.solver.methods.benders.windows import widths
from hourahead.solver.methods.search.branching import Batch, Job, whole
from hourahead.solver.methods.search.commitments import Watch
from hourahead.solver.methods.search.incumbent import Incumbent, Notify
from hourahead.solver.methods.search.lagrangian_bound import WindowBranching
from hourahead.solver.methods.search.neighbourhoods import around
from hourahead.solver.methods.search.redives import Redives
from hourahead.solver.methods.search.splits import Splits
from hourahead.solver.methods.search.warm_start import fix_warm_start
from hourahead.solver.model.parts import Infeasible

_FINEST_GAP = 1e-9
_GOOD = 0.01
"""A dive aims this far above the bound, whatever gap was asked for. Later steps do the rest."""
_HURRY, _LAST_BRANCH = 0.8, 0.9
"""As parts of the time limit: when a dive must end, and when branching must."""
_SMALL_ROWS, _LARGE_ROWS = 5_000, 60_000
"""HiGHS branches on a small master at once. In a large one dives are slow, so neighbourhoods go first."""
_NEIGHBOURHOOD = (2, 30)
"""How many periods around each doubt are free, and for how many nodes."""
_SLOW_DIVE = (2_000, 5_000)
"""After so many simplex steps a neighbourhood begins beside the first dive, and then the dive awaits it."""
_STEPS_OF_FIXING = 200
"""In a large master a solve takes as long to begin as so many steps do."""
_EARLY_REDIVES, _PATIENCE = 4, 24
"""So many come before the branching. Beside it they go on until so many in a row have failed."""
_HEAD_START = 2
"""So many dives heed no report of the branching, which begins with a cold relaxation."""


class _Overtaken(Exception):
    """The second core has a plan that makes the rest of a dive needless."""


class Search:
    """`incumbent` has the best plan so far, and `bound` is proven. `failure` is what cut it short.

    Its steps come in one order, and the gap and the time limit only say where that ends.
    """

    def __init__(self, master: Master, gap: float, notify: Notify) -> None:
        self.master, self.gap, self._notify = master, max(gap, _FINEST_GAP), notify
        self.incumbent = Incumbent(master, self.gap, notify)
        self._commitments = self.incumbent.commitments
        self.bound, self._hurry_at = -inf, _HURRY * master.clock.limit
        self.root: Solution | None = None
        self._is_rough = self._is_entangled = False
        self.failure: SolveError | Infeasible | None = None
        self._redives = Redives(self.incumbent)
        self._rounding: Batch | None = None
        self._work_before_dive, self._awaited_until = 0, inf
        self._windows: WindowBranching | None = None
        self._beside = ExitStack()

    @property
    def cost(self) -> float:
        return self.incumbent.cost

    @property
    def is_done(self) -> bool:
        return is_within(self.cost, self.bound, self.gap)

    @property
    def _is_small(self) -> bool:
        return self.master.program.height <= _SMALL_ROWS

    @property
    def _suits_redives(self) -> bool:
        return _SMALL_ROWS < self.master.program.height <= _LARGE_ROWS and not self._commitments.is_stiff

    @property
    def _is_worth_improving(self) -> bool:
        """Whether a warm start's plan is as good as a cold dive's. Only a dive shows if a master is stiff."""
        is_near = is_within(self.cost, self.bound, 3 * _GOOD)
        return is_near and self._commitments.fixings > 0 and self._suits_redives

    def run(self) -> None:
        """Search until the gap closes or time runs out. Raises Infeasible if no plan exists."""
        try:
            with self._beside, suppress(OutOfTime):
                self._run()
        except (SolveError, Infeasible) as failure:
            # A solver's failure does not take away a plan that holds.
            if self.cost == inf:
                raise
            self.failure = failure
        if self.cost == inf and self.root is not None and self.master.clock.is_stopped:
            with suppress(OutOfTime, Infeasible), self.master.clock.overtime():
                self._hurry_at = -inf
                self._commitments.free()
                self._dive(self.root, "dive")
        self.bound = max(self.bound, self.incumbent.bound)

    def _run(self) -> None:
        if len(self._commitments.columns):
            self._commit()
        else:
            self._notify("dispatch", inf, -inf)
            # An exact quadratic solve has no use for a basis.
            warm_up(self.master, needs_basis=not self.master.program.is_quadratic)
            self.incumbent.price()

    def _commit(self) -> None:
        clock, root = self.master.clock, self._relax(self.incumbent.first_gap)
        # Settling and pricing a commitment can take a third as long as all this did.
        self._hurry_at = min(self._hurry_at, clock.limit - clock.now / 3)
        self._follow_warm_start(root)
        if not self.is_done and not self._is_worth_improving:
            # Even when time is up, the second core may have something to collect.
            with suppress(Infeasible, OutOfTime):
                self._first_dive(root)
        last = _LAST_BRANCH * clock.limit
        if self.cost == inf and self.master.model.ledger.penalty is None:
            # Perhaps no plan exists, and the proof can take longer than there is. Leave time to relax.
            last = (clock.now + clock.limit) / 2
        with clock.until(min(clock.deadline, last)):
            self._improve()

    def _improve(self) -> None:
        height, is_stiff = self.master.program.height, self._commitments.is_stiff
        if is_stiff:
            self._branch_in_windows()
            self._take_rounding()
        elif height > _LARGE_ROWS:
            self._search_nearby()
        elif self._suits_redives:
            for _ in range(_EARLY_REDIVES):
                if not self.is_done:
                    self._redives.try_one()
        self._close_relaxation()
        if self._suits_redives and self.master.model.horizon.case.warm_start is not None:
            self._split()
        self._branch(with_redives=height > _SMALL_ROWS and not is_stiff)

    def _relax(self, gap: float) -> Solution:
        self._notify("relaxation", inf, -inf)
        self._is_entangled = warm_up(self.master)
        clock, checked = self.master.clock, self.master.clock.spent["contingencies"]
        for point in self.master.improve(gap):
            self._prove(point.bound, "relaxation")
            # A further round checks every contingency, and a plan needs another.
            before, checked = checked, clock.spent["contingencies"]
            if point.cost < inf and clock.now + 2 * (checked - before) > self._hurry_at:
                break
        self._is_rough = gap > self.incumbent.search_gap and not point.is_within(self.incumbent.search_gap)
        self.root = point.solution
        return self.root

    def _close_relaxation(self) -> None:
        """The cuts that only a tight gap needs. Branching keeps half of the time."""
        if self.is_done or not self._is_rough:
            return
        self._commitments.free()
        with suppress(OutOfTime), self.master.clock.share(0.5):
            for point in self.master.improve(self.incumbent.search_gap):
                self._prove(point.bound, "relaxation")
                if self.is_done:
                    return

    def _split(self) -> None:
        """A warm start gives a good plan early, and what is then lacking is mostly the bound."""
        if self.is_done or self.cost == inf or not self.master.bounds_cost:
            return
        with self.master.clock.phase("splits"):
            for bound in Splits(self.incumbent).bounds():
                self._prove(bound, "branching")
                if self.is_done:
                    return

    def _prove(self, bound: float, phase: str) -> None:
        self.bound = max(self.bound, bound)
        self._notify(phase, inf, self.bound)

    def _follow_warm_start(self, root: Solution) -> None:
        if self.master.model.horizon.case.warm_start is None:
            return
        # A weak relaxation contradicts good plans too, so one try keeps them whole.
        # It goes first where the periods are closely tied, since a dive is slow there.
        for guide in (None, root.x) if self._is_entangled else (root.x, None):
            with self._commitments.for_a_while(), suppress(Infeasible), self.master.clock.phase("warm start"):
                if self.is_done or not fix_warm_start(self._commitments, self.master, guide):
                    continue
                if (start := self.master.solve_within_limits()).objective < self.cost:
                    self._dive(start, "warm start")

    def _dive(self, start: Solution, phase: str, watch: Watch | None = None) -> None:
        least = self.bound if self.bound > -inf else start.objective
        self._notify(phase, self.cost, self.bound)
        commitment = self._commitments.dive(start, least + _GOOD * abs(least), self._hurry_at, watch)
        self.incumbent.try_commitment(commitment, phase)

    def _first_dive(self, root: Solution) -> None:
        self._work_before_dive = self._work
        try:
            self._dive(root, "dive", self._start_beside)
        except _Overtaken:
            self._take_rounding()
            if not self.is_done:  # It broke limits that the master did not have.
                self._commitments.free()
                self._dive(root, "dive")

    @property
    def _allowed(self) -> float:
        """The gap in $."""
        return self.gap * abs(self.cost if self.cost < inf else self.bound if self.bound > -inf else 0.0)

    def _start_beside(self, dived: Solution) -> None:
        """Once the dive has cost something, it shows which work suits the second core."""
        master = self.master
        with master.clock.until(min(master.clock.deadline, _LAST_BRANCH * master.clock.limit)):
            if self._commitments.is_stiff:
                if (
                    self._windows is None
                    and self._widths
                    and not is_within(dived.objective, self.bound, self.gap)
                ):
                    self._windows = self._begin_windows(
                        self._commitments.rounded_up(dived.x), self._widths[0]
                    )
            elif master.program.height > _LARGE_ROWS:
                self._round_beside(dived)

    @property
    def _work(self) -> int:
        return self.master.program.steps + _STEPS_OF_FIXING * self._commitments.fixings

    def _round_beside(self, dived: Solution) -> None:
        """Steps and not seconds say when the dive waits, so that it does not matter which core is faster."""
        program, clock = self.master.program, self.master.clock
        # The dense rows of branch limits slow a neighbourhood, which starts cold, far more than a dive.
        work = -inf if self.master.has_limit_rows else self._work - self._work_before_dive
        is_slow, is_long = (work > steps for steps in _SLOW_DIVE)
        if is_slow or not is_within(dived.objective, self.bound, _GOOD / 50):
            self._rounding = self._rounding or self._begin(self._near(None))
        if is_long and self._rounding is not None:
            # The dive keeps half of its time.
            self._awaited_until = min(self._awaited_until, (clock.now + self._hurry_at) / 2)
            with clock.phase("neighbourhoods"):
                x = self._rounding.outcome(0, lambda: clock.now > self._awaited_until).x
            if x is not None and is_within(program.value(x), self.bound, self.gap):
                raise _Overtaken

    def _begin(self, job: Job) -> Batch:
        return self._beside.enter_context(closing(Batch([job], self.master.clock)))

    def _near(self, plan: Floats | None) -> Job:
        assert self.root is not None
        reach, nodes = _NEIGHBOURHOOD
        return around(
            self.master, self.root.x, plan, reach, Effort(nodes, enough=self.bound + 0.9 * self._allowed)
        )

    def _search_nearby(self) -> None:
        """The relaxation's own neighbourhood, and then the best plan's."""
        self._take_rounding()
        if self.incumbent.best is not None and not self.is_done:
            self._commitments.free()
            self._take(self._begin(self._near(self.incumbent.best.solution.x)))

    def _take_rounding(self) -> None:
        batch, self._rounding = self._rounding, None
        if batch is not None and not self.is_done:
            self._take(batch)

    def _take(self, batch: Batch) -> None:
        with self.master.clock.phase("neighbourhoods"):
            x = batch.outcome(0).x
        if x is not None and self.master.program.value(x) < self.cost:
            self._try(x, "improving")

    def _try(self, x: Floats, phase: str) -> None:
        clock = self.master.clock
        if clock.is_stopped and self.master.program.value(x) >= self.cost:
            raise OutOfTime
        self.master.learn_from(x)
        # A stop must not lose a better plan that HiGHS has found already.
        with suppress(Infeasible), clock.overtime(), clock.until(clock.limit):
            self.incumbent.try_commitment(self.master.compiled.commitment(x), phase)

    @property
    def _widths(self) -> list[int]:
        """Of the windows that are worth branching in. A small master changes its costs as states join."""
        is_worth = self.bound > -inf and not self.master.is_small
        return widths(len(self.master.model.periods))[1:] if is_worth else []

    def _begin_windows(self, start: Floats, width: int) -> WindowBranching:
        assert self.root is not None
        windows = WindowBranching(self.master, self.root, start, width, self._allowed / 10)
        return self._beside.enter_context(closing(windows))

    def _branch_in_windows(self) -> None:
        for width in self._widths:
            best, branching, self._windows = self.incumbent.best, self._windows, None
            if self.is_done:
                return
            if branching is None:
                if best is None:
                    return
                self.master.clock.left()
                self._commitments.free()
                branching = self._begin_windows(self.master.compiled.commitment(best.x), width)
            with self.master.clock.phase("branching"):
                found = branching.finish()
            self._prove(found.bound, "branching")
            self.master.clock.left()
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
                self._dive(start, "dive")

    def _branch(self, with_redives: bool = False) -> None:
        """Branch and cut on the master. Each commitment that it returns adds the cuts that it lacked."""
        program = self.master.program
        while not self.is_done:
            is_bound, height = self.master.bounds_cost, program.height
            outcome = self._branch_once(is_bound, with_redives)
            if outcome.bound == inf:
                raise Infeasible
            self._prove(outcome.bound if is_bound else -inf, "branching")
            if outcome.x is None or self.is_done:
                break
            is_new = self.master.compiled.commitment(outcome.x).tobytes() not in self.incumbent.tried
            self._try(outcome.x, "branching")
            if not is_new and (program.height == height or not self.master.losses.is_convex):
                break
        if self.cost == inf:
            self.master.clock.left()
            raise SolveError("the search ended without a plan; try the method 'extensive'")

    def _branch_once(self, is_bound: bool, with_redives: bool) -> IntegerOutcome:
        master, best, heard = self.master, self.incumbent.best, [-inf]

        def hear(bound: float) -> None:
            has_risen = is_bound and heard[-1] < bound < inf
            heard.append(bound if has_risen else heard[-1])
            if has_risen:
                self._notify("branching", inf, bound)

        master.clock.left()
        self._commitments.free()
        is_small = self._is_small
        effort = Effort(finds_plans=best is None or not is_small, on_bound=None if is_small else hear)
        job = whole(master, None if best is None else best.solution.x, 0.7 * self._allowed, effort)
        with master.clock.phase("branching"):
            if is_small:
                return job(master.clock)
            batch, before, is_met = self._begin(job), self.cost, False
            # When time is up, the branching still has a bound to give.
            with suppress(OutOfTime):
                is_met = with_redives and self._dive_beside(batch, heard)
            if self.is_done:
                return IntegerOutcome(None, -inf)
            # Just the bound that is needed is taken, however far the branching had got.
            needed = self._needed if (is_met or self.cost < before) and is_bound else inf
            outcome = batch.outcome(0, lambda: max(heard[-1], self.bound) >= needed)
        bound = max(heard[-1], outcome.bound)
        is_enough = needed <= max(self.bound, bound) < inf and not is_refuted(bound, self.cost)
        return IntegerOutcome(None, needed) if is_enough else IntegerOutcome(outcome.x, bound)

    @property
    def _needed(self) -> float:
        """The bound that meets the gap."""
        return self.cost - 0.999 * self._allowed

    def _dive_beside(self, branching: Batch, heard: list[float]) -> bool:
        """Whether the gap is met. `heard` grows by the branching's bound each time that HiGHS reports.

        Each dive heeds one more report, and waits for it. So it does not matter which core is faster.
        """
        failures, due = 0, -_HEAD_START
        while failures < _PATIENCE and not self.is_done:
            failures, due = 0 if self._redives.try_one() else failures + 1, due + 1
            branching.outcome(0, lambda: len(heard) > due)  # noqa: B023
            if len(heard) <= due:
                break
            if heard[max(due, 0)] >= self._needed:
                return True
        return False
