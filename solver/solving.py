"""Solve a case: stage 1, or stage 2 if it has contracts."""

from collections.abc import Callable
from math import inf

from solver.errors import SolveError
from solver.methods.clock import Clock, OutOfTime
from solver.methods.master import Master, Point
from solver.methods.repricing import at_commitment, without_broken_bands
from solver.methods.search import Search
from solver.model.formulation import build_model
from solver.model.horizon import Horizon, lay_out
from solver.model.parts import Infeasible
from solver.model.realtime import under_contracts
from solver.results.document import Outcome, relative_gap, write_result
from solver.results.prices import Prices
from solver.schema import Case, Options, Progress, Result

_SEARCH_SHARE = 0.85
"""The part of a time limit that the search may use. The rest is for prices."""
_TRUSTED_GAP = 2e-4
"""Duals of a master that misses the true cost by more than this are not given out as prices."""


def solve(
    case: Case, options: Options | None = None, on_progress: Callable[[Progress], None] | None = None
) -> Result:
    """The best plan found, with its prices. Raises SolveError if there is none when time runs out."""
    return _Run(case, options or Options(), on_progress).result()


class _Run:
    def __init__(self, case: Case, options: Options, on_progress: Callable[[Progress], None] | None) -> None:
        self._options, self._on_progress = options, on_progress
        self._clock = Clock(options.time_limit_s)
        self._lost_load = case.system.rules.value_of_lost_load
        self._notify("building", inf, -inf)
        with self._clock.phase("build"):
            horizon = lay_out(case)
            self._horizon: Horizon = under_contracts(horizon, case.contracts) if case.contracts else horizon

    def result(self) -> Result:
        clock = self._clock
        try:
            search = self._search(None)
        except Infeasible:
            try:
                search = self._search(2 * self._lost_load)
            except Infeasible:
                raise SolveError("no plan exists, not even with limits relaxed") from None
        outcome = self._priced(search)
        with clock.until(inf), clock.phase("report"):
            result = write_result(outcome, self._options)
        timings = {name: round(seconds, 3) for name, seconds in {**clock.spent, "total": clock.now}.items()}
        return result.model_copy(update={"timings": timings})

    def _master(self, penalty: float | None) -> Master:
        extensive = self._options.method == "extensive" or self._horizon.case.contracts is not None
        with self._clock.phase("build"):
            return Master(build_model(self._horizon, penalty), self._clock, extensive)

    def _search(self, penalty: float | None) -> Search:
        try:
            search = Search(self._master(penalty), self._options.gap, self._notify)
            search.run(_SEARCH_SHARE * self._clock.limit)
        except OutOfTime:
            raise SolveError(f"no plan was found within the time limit of {self._clock.limit:g} s") from None
        return search

    def _priced(self, search: Search) -> Outcome:
        try:
            plan = search.finish()
            master, point = self._pricing_solution(search, plan)
            if not point.is_within(_TRUSTED_GAP):
                raise OutOfTime
            return Outcome(search.master, plan.x, search.bound, Prices(master, point.solution))
        except (OutOfTime, Infeasible, SolveError) as error:
            cause = "time ran out" if isinstance(error, OutOfTime) else str(error) or "it was infeasible"
            warning = f"prices are missing: the pricing solve failed ({cause})"
            return Outcome(search.master, search.plan.x, search.bound, None, (warning,))

    def _pricing_solution(self, search: Search, plan: Point) -> tuple[Master, Point]:
        master, point = search.master, plan
        if master.model.ledger.penalty is not None:
            master = self._master(self._lost_load)
            point = at_commitment(master, plan.x[search.commitments.columns].round(), search.pricing_gap)
        if self._horizon.case.contracts is not None:
            point = without_broken_bands(master, point)
        return master, point

    def _notify(self, phase: str, cost: float, bound: float) -> None:
        if self._on_progress is not None:
            progress = Progress(
                phase=phase,
                elapsed_s=self._clock.now,
                cost=cost if cost < inf else None,
                lower_bound=min(bound, cost) if bound > -inf else None,
                gap=relative_gap(cost, bound) if cost - bound < inf else None,
            )
            self._on_progress(progress)
