"""Solve a case: stage 1, or stage 2 if it has contracts."""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from math import inf

from hourahead.solver.ac.clearing import clear_ac
from hourahead.solver.ac.dc_stage import in_place_of_ac, with_dc_warnings
from hourahead.solver.collector import without_collector
from hourahead.solver.dispatching import dispatch_ahead
from hourahead.solver.errors import InputError, Problem, SolveError
from hourahead.solver.methods.backends.clock import Clock, OutOfTime
from hourahead.solver.methods.backends.nonlinear import require_solver
from hourahead.solver.methods.benders.compiled import Compiled
from hourahead.solver.methods.benders.master import Master, Point, is_refuted
from hourahead.solver.methods.search.dispatch import DispatchSearch
from hourahead.solver.methods.search.first_plan import FirstPlan
from hourahead.solver.methods.search.incumbent import Incumbent
from hourahead.solver.methods.search.repricing import at_commitment, without_penalties
from hourahead.solver.methods.search.search import Search
from hourahead.solver.model.ac import voltage_problems
from hourahead.solver.model.dispatch.duties import under_contracts
from hourahead.solver.model.formulation import build_model
from hourahead.solver.model.horizon import Horizon, lay_out
from hourahead.solver.model.parts import Infeasible
from hourahead.solver.results.document import FROM_TANGENTS, Outcome, checked_bound, write_result
from hourahead.solver.results.prices import Prices
from hourahead.solver.results.progress import Reporter
from hourahead.solver.schema import Case, Options, Progress, Result

_TRUSTED_GAP = 5e-4
"""Duals of a master that misses the true cost by more than this are not given out as prices."""
_RELAXATION_GAP = 1e-5
_SHED_MW = 1e-4
_DC_SHARE = 0.5
"""The part of an AC clearing's time that the search for its commitment may take."""
_UNPROVEN = "limits were relaxed because no plan within them was found in time; one may exist"
_NO_PLAN = (
    "no plan exists, not even with limits relaxed; look for a locked or must-run unit, a store's own "
    "schedule or a DC link's minimum that contradicts an outage or the initial state"
)
_SMALLER = "try a longer limit, fewer periods or scenarios, or preventive contingencies for the branches"
_NOT_CONVEX = "no lower bound is given: losses earn money at a negative price, so the optimum is local"


def solve(
    case: Case,
    options: Options | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    stop: threading.Event | None = None,
) -> Result:
    """The best plan found, with its prices. Raises SolveError if there is none when time runs out.

    `on_progress` may be called from another thread, but never from two at once. Setting `stop`
    ends the search as a time limit would.
    """
    options = options or Options()
    if options.network == "ac":
        require_solver()
        if problems := list(voltage_problems(case.system.network.buses)):
            raise InputError(problems)
    elif options.ac_periods is not None:
        raise InputError([Problem("", "ac_periods needs the network 'ac'")])
    elif options.coordination == "paper":
        raise InputError([Problem("", "the coordination 'paper' needs the network 'ac'")])
    if case.look_ahead is not None and case.look_ahead.steps:
        return dispatch_ahead(
            case,
            options,
            lambda own, asked, most, relax: _Run(own, asked, most, on_progress, stop).result(relax),
        )
    return _Run(case, options, None, on_progress, stop).result()


def relaxed_cost(case: Case) -> float:
    """The least cost of a stage-1 case if units may be partly on. Raises SolveError if there is no plan."""
    horizon = lay_out(case)
    for penalty in (None, case.system.rules.value_of_lost_load):
        with suppress(Infeasible):
            master = Master(Compiled(build_model(horizon, penalty)), Clock(), extensive=True)
            return min(point.cost for point in master.improve(_RELAXATION_GAP))
    raise SolveError(_NO_PLAN)


class _Run:
    def __init__(
        self,
        case: Case,
        options: Options,
        most_imbalance_mw: float | None,
        on_progress: Callable[[Progress], None] | None,
        stop: threading.Event | None,
    ) -> None:
        self._options, self._clock = options, Clock(options.time_limit_s, stop)
        self._lost_load, self._is_ac = case.system.rules.value_of_lost_load, options.network == "ac"
        self._reporter = Reporter(self._clock, on_progress, self._is_ac)
        self._notify = self._reporter.of_search
        self._doubts: list[str] = []
        self._dc_plan: Outcome | None = None
        self._notify("building", inf, -inf)
        with self._clock.phase("build"), without_collector():
            horizon = replace(lay_out(case), network=options.network, most_imbalance_mw=most_imbalance_mw)
            self._horizon: Horizon = under_contracts(horizon, case.contracts) if case.contracts else horizon

    def result(self, relaxed: bool = False) -> Result:
        with self._reporter.heartbeat():
            return self._result(relaxed)

    def _result(self, relaxed: bool) -> Result:
        clock = self._clock
        try:
            try:
                outcome = self._outcome(2 * self._lost_load if relaxed else None)
            except Infeasible:
                self._reporter.forget()
                outcome = self._outcome(2 * self._lost_load)
        except Infeasible:
            raise SolveError(_NO_PLAN) from None
        except OutOfTime:
            if self._dc_plan is None:
                raise SolveError(self._why_no_plan()) from None
            outcome = in_place_of_ac(self._dc_plan)
        outcome = replace(outcome, warnings=(*outcome.warnings, *self._doubts))
        with outcome.master.clock.overtime(endless=True), clock.phase("report"), without_collector():
            result = write_result(outcome, self._options)
        timings = {name: round(seconds, 3) for name, seconds in {**clock.spent, "total": clock.now}.items()}
        return result.model_copy(update={"timings": timings})

    def _why_no_plan(self) -> str:
        if self._clock.is_stopped:
            return "the solve was stopped before it had a plan; with a time limit it makes a first one early"
        return f"no plan was found within the time limit of {self._options.time_limit_s:g} s; {_SMALLER}"

    def _outcome(self, penalty: float | None) -> Outcome:
        if not self._is_ac:
            return self._priced(*self._search(penalty))
        found, bound = self._search(penalty)
        found.master.clock.limit = found.master.clock.deadline = self._clock.limit
        self._dc_plan = self._priced(found, bound)
        ac = clear_ac(found.master, found.finish(), self._options, self._reporter.of_ac, self._master)
        return with_dc_warnings(ac, self._dc_plan, found.cost, self._options.gap)

    def _master(self, penalty: float | None) -> Master:
        extensive = self._options.method == "extensive" or self._horizon.case.contracts is not None
        with self._clock.phase("build"), without_collector():
            return Master(
                Compiled(build_model(self._horizon, penalty)), self._clock, extensive, core=not extensive
            )

    def _search(self, penalty: float | None) -> tuple[Incumbent, float]:
        """The best plan, and the bound."""
        with self._clock.overtime():
            master = self._master(penalty)
        if not self._is_ac or not len(master.compiled.integers):
            return self._search_in(master, penalty)
        with self._clock.share(_DC_SHARE):
            return self._search_in(master, penalty)

    def _search_in(self, master: Master, penalty: float | None) -> tuple[Incumbent, float]:
        search = (DispatchSearch if self._horizon.case.contracts else Search)(
            master, self._options.gap, self._notify
        )
        is_risky = self._clock.limit < inf and self._horizon.reported > 1 and not search.master.is_small
        first, is_late = FirstPlan(search, self._notify) if is_risky else None, False
        try:
            search.run()
            is_late = search.cost == inf
        except SolveError as failure:
            search.failure, is_late = failure, True
        finally:
            if first is not None:
                first.stop(wait_for_plan=is_late)
        found, spare = search.incumbent, first.incumbent if first else None
        if spare and spare.cost < found.cost and (not search.is_done or is_refuted(search.bound, spare.cost)):
            found = spare
        if found.cost == inf:
            if search.failure is not None:
                raise search.failure
            self._clock.left()
            self._doubts.append(_UNPROVEN)
            raise Infeasible if penalty is None else OutOfTime
        if search.failure is not None and not search.is_done:
            cause = str(search.failure) or "the solver called the case infeasible, although this plan holds"
            self._doubts.append(f"the search for a cheaper plan stopped early ({cause})")
        if not (search.master.losses.is_convex and found.master.losses.is_convex):
            self._doubts.append(_NOT_CONVEX)
            return found, -inf
        bound, doubts = checked_bound(search.bound, found.cost)
        self._doubts += doubts
        assert found.best is not None
        return found, bound - found.master.losses.tie_break(found.best.x)

    def _priced(self, found: Incumbent, bound: float) -> Outcome:
        assert found.best is not None
        plan = found.best
        try:
            plan = found.finish()
            with self._clock.overtime():
                master, point = self._pricing_solution(found, plan)
            if not point.is_within(_TRUSTED_GAP):
                raise OutOfTime
            warnings: tuple[str, ...] = (
                () if found.is_priced else ("prices are approximate: time ran out before they settled",)
            )
            if found.is_approximate:
                warnings = (FROM_TANGENTS,)
            return Outcome(found.master, plan.x, bound, Prices(master, point.solution), warnings)
        except (OutOfTime, Infeasible, SolveError) as error:
            cause = (
                "time ran out; raise the time limit"
                if isinstance(error, OutOfTime)
                else str(error) or "it was infeasible"
            )
            warning = f"prices are missing: the pricing solve failed ({cause})"
            return Outcome(found.master, plan.x, bound, None, (warning,))

    def _pricing_solution(self, found: Incumbent, plan: Point, relaxed: bool = False) -> tuple[Master, Point]:
        master, point = found.master, plan
        if relaxed := relaxed or master.model.ledger.penalty is not None:
            master = self._master(self._lost_load)
            point = at_commitment(master, found.master.compiled.commitment(plan.x), found.pricing_gap)
        elif self._is_ac and self._horizon.case.contracts is not None:
            # Pricing takes bands out of its master, and the AC rounds still need them.
            master = Master(master.compiled, master.clock, master.is_extensive)
            point = at_commitment(master, master.compiled.commitment(plan.x), found.pricing_gap)
        if self._horizon.case.contracts is not None:
            point = without_penalties(master, point)
        looks_ahead = len(self._horizon.periods) > self._horizon.reported
        if not relaxed and looks_ahead and self._is_past_lost_load(master, point):
            # Later steps must not push a price past the value of lost load, so buses give way there.
            return self._pricing_solution(found, plan, relaxed=True)
        return master, point

    def _is_past_lost_load(self, master: Master, point: Point) -> bool:
        """Where load is shed, congestion alone can price a bus without load higher. That price stands."""
        period, most = self._horizon.periods[0], self._lost_load + 1e-3
        lmp = Prices(master, point.solution).at_buses(period).lmp
        shed = master.matrices.linear(master.model.periods[0].bases[0].lost_load).at(point.x).sum()
        with_load = [unit.bus for unit in period.units if unit.resource.kind == "load" and unit.low[0] < 0]
        highest = (lmp[with_load] if shed > _SHED_MW else lmp).max(initial=0.0)
        return bool(highest > most or lmp.min() < -most)
